"""The edge of a flood that spreads downhill: a heap that always gives its highest place."""

from typing import NamedTuple

import numpy as np

from ..jit import inner_kernel


class Frontier(NamedTuple):
    counts: np.ndarray
    """Of the places that are waiting, and of all that have been reached."""
    heap: np.ndarray
    levels: np.ndarray
    """Of the places in the heap."""
    reached: np.ndarray
    is_reached: np.ndarray

    @classmethod
    def new(cls, size: int) -> "Frontier":
        heap, reached = np.zeros((2, size), np.int64)
        return cls(np.zeros(2, np.int64), heap, np.zeros(size, np.float32), reached, np.zeros(size, np.bool_))


@inner_kernel
def clear(frontier: Frontier) -> None:
    for n in range(frontier.counts[1]):
        frontier.is_reached[frontier.reached[n]] = False
    frontier.counts[:] = 0


@inner_kernel
def reach(frontier: Frontier, place: int, level: float) -> None:
    """Each place waits only once."""
    if frontier.is_reached[place]:
        return
    frontier.is_reached[place] = True
    frontier.reached[frontier.counts[1]] = place
    frontier.counts[1] += 1
    heap, levels = frontier.heap, frontier.levels
    child = np.uint64(frontier.counts[0])
    frontier.counts[0] += 1
    while child > 0:
        parent = (child - np.uint64(1)) >> np.uint64(1)
        if levels[parent] >= level:
            break
        heap[child] = heap[parent]
        levels[child] = levels[parent]
        child = parent
    heap[child] = place
    levels[child] = level


@inner_kernel
def take_highest(frontier: Frontier) -> int:
    heap, levels = frontier.heap, frontier.levels
    highest = heap[0]
    frontier.counts[0] -= 1
    last = frontier.counts[0]
    level = levels[last]
    parent = 0
    while 2 * parent + 1 < last:
        child = 2 * parent + 1
        child += levels[np.uint64(child + 1)] > levels[np.uint64(child)]
        if levels[np.uint64(child)] <= level:
            break
        heap[np.uint64(parent)] = heap[np.uint64(child)]
        levels[np.uint64(parent)] = levels[np.uint64(child)]
        parent = child
    heap[parent] = heap[last]
    levels[parent] = level
    return highest
