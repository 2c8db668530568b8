"""What readers share whose files hold one record a scan, each with its own time."""

from abc import abstractmethod
from collections import deque
from collections.abc import Iterator
from copy import copy
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..errors import InputError
from .clock import Clock, learn_steps
from .masses import MassAxis
from .reader import CHUNK_VALUES, Incomplete, Piece, Reader, Rewritten


class Batch(NamedTuple):
    """Scans. With `masses`, `values` are their intensities, `counts` to a scan; without, a row a scan."""

    stamps: np.ndarray
    values: np.ndarray
    masses: np.ndarray | None = None
    counts: np.ndarray = np.empty(0, int)


class StampedReader(Reader):
    _axis: MassAxis
    _shortfall: str | None = None
    """Why the file is not whole, as `_batches` found when it last came to the end."""

    @abstractmethod
    def _batches(self) -> Iterator[Batch | None]:
        """A pass through the file. None stands for the end of what is there; more may follow it."""

    def _preview_axis(self, unit_s: float) -> tuple[float, float]:
        """The rate and the start, from a first pass that also finds the masses."""
        blocks = [np.empty(0)]
        for batch in self._batches():
            if batch is None:
                break
            blocks.append(batch.stamps)
            if batch.masses is not None:
                self._axis.add(batch.masses)
        stamps = np.concatenate(blocks)
        steps = learn_steps(stamps, not self._growing)
        if steps is None and (self._growing or len(stamps) < 2):
            reason = f"; {self._shortfall}" if self._shortfall else ""
            raise Incomplete(f"{self.path}: has too few scans for a chromatogram ({len(stamps)}){reason}")
        if steps is None:
            raise InputError(f"{self.path}: not a chromatogram: the times of its scans do not rise")
        self._clock = Clock(self.path, copy(steps), unit_s, self.problems)
        clock = Clock(self.path, steps, unit_s, [])
        clock.place(stamps, stamps)
        if not self._growing:
            clock.finish()
        self._previewed, self._pass, self._waiting = clock.scans, self._batches(), deque[Batch]()
        return clock.axis()

    def _mass_channels(self) -> np.ndarray:
        if not len(self._axis.channels):
            raise Incomplete(f"{self.path}: not a chromatogram: all its scans are empty")
        return self._axis.channels

    def _read(self, final: bool) -> list[Piece] | None:
        clock = self._clock
        if not self._waiting and (batch := next(self._pass, None)):
            self._waiting.extend(self._split(batch))
        if has_scans := bool(self._waiting):
            stamps, values, masses, counts = self._waiting.popleft()
            pieces = clock.place(
                stamps, values if masses is None else self._axis.dense(counts, masses, values)
            )
        else:
            pieces = clock.finish() if final else []
        self.truncated = self._shortfall if final and not has_scans else None
        if clock.scans:
            self.scans, self.first_s, self.last_s = clock.scans, clock.first_s, clock.last_s
        if clock.scans >= self._previewed:
            rate_hz, start_s = clock.axis()
            self.info = replace(self.info, rate_hz=rate_hz, start_s=start_s)
        return pieces if has_scans or pieces else None

    def _split(self, batch: Batch) -> Iterator[Batch]:
        """Parts that stay small when they are made dense."""
        stamps, values, masses, counts = batch
        if masses is None:
            yield batch
            return
        if not self._axis.covers(masses):
            raise Rewritten(f"{self.path}: has gained masses outside the channels that it began with")
        most, edges = CHUNK_VALUES // len(self._axis.channels), np.append(0, np.cumsum(counts))
        for start in range(0, len(stamps), most):
            stop = min(start + most, len(stamps))
            pairs = slice(edges[start], edges[stop])
            yield Batch(stamps[start:stop], values[pairs], masses[pairs], counts[start:stop])
