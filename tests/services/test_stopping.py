"""A stop must end the service, at whatever moment it comes."""

import multiprocessing
import os
import signal
import subprocess
import sys
import threading

import pytest
from harness import eventually
from streamer.services.finalizer.worker import Worker, WorkerLost

pytestmark = pytest.mark.skipif(not hasattr(signal, "SIGSTOP"), reason="needs POSIX signals")

# A worker cannot import this module, so its job is given as text.
DIE_IN_MID_ANSWER = """
from multiprocessing.connection import Connection
def send_half(connection, answer):
    import os
    connection._send(len(answer).to_bytes(4, "big") + bytes(answer[: len(answer) // 2]))
    os._exit(1)
Connection._send_bytes = send_half
"""
SIGNAL_INSIDE_A_WAIT = """
import signal
from streamer.services.service import stop_signal
stop = stop_signal()
with stop._cond:
    signal.raise_signal(signal.SIGTERM)
stop.wait()
print("stopped")
"""


@pytest.fixture
def started():
    """A worker that has only just been started, and its process."""
    before = set(multiprocessing.active_children())
    worker = Worker(int, threading.Event(), timeout_s=600)
    (process,) = set(multiprocessing.active_children()) - before
    yield worker, process
    process.kill()
    worker.close()


def test_a_worker_that_hangs_as_it_starts_is_ended(started):
    worker, process = started
    os.kill(process.pid, signal.SIGSTOP)
    closing = threading.Thread(target=worker.close, daemon=True)
    closing.start()
    eventually(lambda: not closing.is_alive())
    assert process.exitcode == -signal.SIGKILL


def test_a_worker_that_dies_halfway_through_its_answer_is_replaced(started):
    worker, _ = started
    worker.submit(exec, DIE_IN_MID_ANSWER)
    assert isinstance(eventually(worker.outcome), WorkerLost)
    worker.submit(abs, -7)
    assert eventually(worker.outcome) == 7


def test_a_signal_is_heard_while_the_wait_for_it_holds_its_lock():
    command = sys.executable, "-c", SIGNAL_INSIDE_A_WAIT
    assert subprocess.run(command, capture_output=True, text=True, timeout=90).stdout == "stopped\n"
