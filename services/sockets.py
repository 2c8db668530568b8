"""Opening ZeroMQ sockets, with errors that name the setting."""

import zmq

from streamer.errors import SettingsError

from .protocol import MAX_FRAME_BYTES

QUEUED_MESSAGES = 64
"""For each peer. Beyond them a sender is made to wait."""


def open_socket(kind: int, endpoint: str, flag: str, bind: bool) -> zmq.Socket:
    socket: zmq.Socket = zmq.Context.instance().socket(kind)
    socket.linger, socket.maxmsgsize = 500, MAX_FRAME_BYTES
    if kind == zmq.ROUTER:
        # Replies are tiny, and a ROUTER drops what it cannot queue.
        socket.rcvhwm, socket.sndhwm = QUEUED_MESSAGES, 1_000_000
    if kind == zmq.SUB:
        socket.subscribe(b"")
        socket.rcvhwm = 10_000
    try:
        if bind:
            socket.bind(endpoint.replace("//localhost:", "//127.0.0.1:"))
        else:
            socket.connect(endpoint)
    except zmq.ZMQError as error:
        socket.close(0)
        hint = "" if error.errno == zmq.EADDRINUSE else " (an endpoint looks like tcp://127.0.0.1:5555)"
        raise SettingsError(f"{flag} {endpoint}: {zmq.strerror(error.errno or 0)}{hint}") from None
    return socket
