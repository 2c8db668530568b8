"""Where regions are fitted: local processes or a Dask cluster, each as a `concurrent.futures.Executor`."""

import itertools
import logging
import multiprocessing
import os
import re
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Executor, Future, ProcessPoolExecutor
from contextlib import ExitStack, contextmanager
from typing import Any

from streamer.errors import SettingsError

from .worker import live_for_parent

log = logging.getLogger(__name__)

BATCH = 4
ALONE_S = 2.0
"""Work that is over sooner is not worth starting processes for."""
MOST_PROCESSES = 8
CONNECT_S = 10.0


def dask_client(address: str) -> Any:
    if not re.fullmatch(r"((tcp|tls|wss?|ucx)://)?[^/\s]+:\d{1,5}", address):
        raise SettingsError(f"--scheduler {address}: an address looks like tcp://host:8786")
    try:
        from distributed import Client
    except ImportError:
        raise SettingsError("--scheduler: needs the extra `dask`; install it") from None
    try:
        return Client(address, timeout=CONNECT_S, set_as_default=False)
    except (OSError, ValueError) as error:
        raise SettingsError(f"--scheduler {address}: no Dask scheduler answers there ({error})") from None


@contextmanager
def executor_for(scheduler: str | None) -> Iterator[tuple[Executor, int]]:
    """An executor, and how many batches keep it busy. A cluster that is away or empty holds up no run."""
    with ExitStack() as stack:
        try:
            client = stack.enter_context(dask_client(scheduler)) if scheduler else None
        except SettingsError as error:
            log.error("%s; deconvolving here", error)
            client = None
        if client and (threads := sum(client.nthreads().values())):
            yield client.get_executor(pure=False, retries=2), 3 * threads
        else:
            count = min(os.cpu_count() or 1, MOST_PROCESSES)
            pool = ProcessPoolExecutor(count, multiprocessing.get_context("spawn"), live_for_parent, (True,))
            yield stack.enter_context(pool), 3 * count


def _apply(function: Callable[[Any], Any], batch: list[Any]) -> list[Any]:
    return [function(item) for item in batch]


def spread(scheduler: str | None, function: Callable[[Any], Any], items: Iterable[Any]) -> Iterator[Any]:
    """`map`, in order, with only a few items in memory at a time."""
    items, spent_s = iter(items), 0.0
    while not scheduler and spent_s < ALONE_S:
        if (item := next(items, None)) is None:
            return
        started = time.process_time()
        yield function(item)
        spent_s += time.process_time() - started
    with executor_for(scheduler) as (executor, window):
        pending: deque[Future[list[Any]]] = deque()
        while batch := list(itertools.islice(items, BATCH)):
            pending.append(executor.submit(_apply, function, batch))
            if len(pending) >= window:
                yield from pending.popleft().result()
        for future in pending:
            yield from future.result()
