"""A thread that repeats one step of work for days."""

import gc
import logging
import threading
import time

log = logging.getLogger(__name__)

RETRY_S = 1.0
UNHEALTHY_AFTER_S = 10.0


class Loop(threading.Thread):
    """An error in one step is logged and counted, and the step is tried again."""

    def __init__(self, name: str, wake: threading.Event | None = None) -> None:
        super().__init__(name=name, daemon=True)
        self.wake, self.stopping, self.ready = wake or threading.Event(), threading.Event(), threading.Event()
        self.errors = 0
        self._failing_since: float | None = None

    def prepare(self) -> None:
        """Whatever must be done before the loop counts as ready."""

    def step(self) -> float:
        """Do some work, and return how many seconds to wait unless woken."""
        raise NotImplementedError

    def close(self) -> None:
        """Let go of sockets and processes."""

    @property
    def healthy(self) -> bool:
        since = self._failing_since
        return self.is_alive() and (since is None or time.monotonic() - since < UNHEALTHY_AFTER_S)

    def run(self) -> None:
        try:
            self.prepare()
            self.ready.set()
            while not self.stopping.is_set():
                self.wake.clear()
                wait_s = self._guarded_step()
                if wait_s and not self.stopping.is_set():
                    self.wake.wait(wait_s)
        finally:
            self.close()

    def _guarded_step(self) -> float:
        try:
            wait_s = self.step()
        except Exception as error:
            self.errors += 1
            if self._failing_since is None:
                self._failing_since = time.monotonic()
                log.error("%s: %s; trying again", self.name, cause_of(error))
                log.debug("%s", self.name, exc_info=True)
            self.stopping.wait(RETRY_S)
            return 0.0
        self._failing_since = None
        return wait_s

    def stop(self) -> None:
        self.stopping.set()
        self.wake.set()


def cause_of(error: BaseException) -> str:
    """One line for the user."""
    if isinstance(error, OSError) and error.strerror:
        return f"{error.filename}: {error.strerror}" if error.filename else error.strerror
    is_ours = type(error).__module__.startswith("streamer.")
    return " ".join((str(error) if is_ours else f"{type(error).__name__}: {error}").split())


def collect_seldom() -> None:
    """At its default pace, the garbage collector slows the loading of libraries."""
    gc.set_threshold(100_000)
