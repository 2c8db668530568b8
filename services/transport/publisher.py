"""Events on a ZeroMQ PUB socket: a frame with the event's type, and one with the event as JSON."""

import json
import threading
from pathlib import Path

import zmq

from ..events import Event
from .sockets import open_socket


class Publisher:
    def __init__(self, endpoint: str, keys: Path | None) -> None:
        self._socket = open_socket(zmq.PUB, endpoint, "--publish", bind=True, keys=keys)
        self._lock = threading.Lock()

    def __call__(self, event: Event) -> None:
        frames = [event["type"].encode(), json.dumps(event).encode()]
        with self._lock:
            if not self._socket.closed:
                self._socket.send_multipart(frames)

    def close(self) -> None:
        with self._lock:
            self._socket.close()
