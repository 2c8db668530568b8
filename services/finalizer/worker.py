"""A process that does one job at a time, and is replaced when it dies or hangs."""

import multiprocessing
import os
import signal
import threading
import time
import warnings
from collections.abc import Callable
from concurrent.futures import Future, ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from multiprocessing.connection import wait
from typing import Any

from streamer.errors import StreamerError

from ..loop import collect_seldom


class WorkerLost(StreamerError):
    """The process died or was ended for taking too long."""


def live_for_parent(is_background: bool = False) -> None:
    """Leave Ctrl-C to the parent, and do not outlive it."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(getattr(signal, "SIGBREAK", signal.SIGINT), signal.SIG_IGN)
    warnings.simplefilter("ignore")
    collect_seldom()
    if is_background and hasattr(os, "nice"):
        os.nice(5)
    parent = multiprocessing.parent_process()
    assert parent

    def die_with_parent() -> None:
        wait([parent.sentinel])
        os._exit(1)

    threading.Thread(target=die_with_parent, daemon=True).start()


class Worker:
    def __init__(self, warm_up: Callable[[], None], done: threading.Event, timeout_s: float) -> None:
        self._warm_up, self._done, self._timeout_s = warm_up, done, timeout_s
        self.job: Any = None
        self.started_at = 0.0
        self._future: Future[Any] | None = None
        self._spawn()

    def _spawn(self) -> None:
        self._pool = ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), live_for_parent)
        self.warm = self._pool.submit(self._warm_up)
        # The process has its own end now. With ours open, an answer that is cut short is awaited for ever.
        self._pool._result_queue._writer.close()  # type: ignore[attr-defined]

    def submit(self, function: Callable[[Any], Any], job: Any, argument: Any = None) -> None:
        """The function is given the job, or `argument` where it needs less."""
        argument = job if argument is None else argument
        try:
            self._future = self._pool.submit(function, argument)
        except BrokenProcessPool:
            self._replace()
            self._future = self._pool.submit(function, argument)
        self.job, self.started_at = job, time.monotonic()
        self._future.add_done_callback(lambda _: self._done.set())

    def outcome(self) -> Any:
        """The job's result or its error, once there is one; None until then."""
        if self._future is None:
            return None
        if not self._future.done():
            if not self.warm.done():
                self.started_at = time.monotonic()
            if time.monotonic() - self.started_at < self._timeout_s:
                return None
            self._lose(f"it took longer than job_timeout_s ({self._timeout_s:g} s)")
        elif isinstance(self._future.exception(), BrokenProcessPool):
            self._lose("the worker process died")
        return self._future.exception() or self._future.result()

    def release(self) -> None:
        self.job = self._future = None

    def _lose(self, cause: str) -> None:
        self._replace()
        self._future = Future()
        self._future.set_exception(WorkerLost(cause))

    def _replace(self) -> None:
        self.close()
        self._spawn()

    def close(self) -> None:
        """Jobs leave nothing half done, so the process is simply ended."""
        # A process that hangs cannot be asked who it is, and a pool has no public way to tell.
        for process in list((self._pool._processes or {}).values()):
            process.kill()
        self._pool.shutdown(cancel_futures=True)
