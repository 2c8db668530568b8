"""Agilent .ch signal files of versions 179 and 181. The file may still be growing."""

import math
import struct
from pathlib import Path

import numpy as np

from ..errors import InputError
from ..jit import kernel
from .marks import run_state
from .reader import Incomplete, Piece, Reader, ReadOptions, Rewritten, RunInfo, read_bytes, report

TIMES_AT, INTERVAL_AT, UNIT_AT, SIGNAL_AT, SCALE_AT, DATA_AT = 0x11A, 0x101A, 0x104C, 0x1075, 0x127C, 0x1800
BLOCK_BYTES = 1 << 20
ABSOLUTE = 0x7FFF


@kernel
def _integrate(words: np.ndarray, state: np.ndarray) -> tuple[np.ndarray, int]:
    """Values from second differences, and the words used. `state` carries the value and its difference."""
    values = np.empty(len(words))
    count = at = 0
    while at < len(words):
        if words[at] != ABSOLUTE:
            state[1] += words[at]
            state[0] += state[1]
            at += 1
        elif at + 4 <= len(words):
            state[0] = (words[at + 1] << 32) + ((words[at + 2] & 0xFFFF) << 16) + (words[at + 3] & 0xFFFF)
            state[1] = 0
            at += 4
        else:
            break
        values[count] = state[0]
        count += 1
    return values[:count], at


class ChReader(Reader):
    follows = True

    def __init__(self, path: Path, options: ReadOptions, growing: bool) -> None:
        super().__init__(path, growing)
        header = read_bytes(path, 0, DATA_AT + 8)
        if len(header) < DATA_AT + 8:
            raise Incomplete(f"{path}: truncated before its first scan")
        self._differences = header[1:4] == b"181"
        seconds, scans = struct.unpack_from(">HH", header, INTERVAL_AT)
        (first_ms,) = struct.unpack_from(">f", header, TIMES_AT)
        (self._scale,) = struct.unpack_from(">d", header, SCALE_AT)
        if not (seconds and scans and math.isfinite(first_ms) and 0 < abs(self._scale) < 1e30):
            error = Incomplete if growing else InputError
            raise error(f"{path}: its header lacks the sampling interval, the start time or the scale")
        self._offset = DATA_AT
        self._position = 0
        self._state = np.zeros(2, np.int64)
        self.info = RunInfo(
            f"agilent-ch-{header[1:4].decode()}",
            rate_hz=scans / seconds,
            start_s=round(first_ms / 1000, 6),
            signal=_string(header, SIGNAL_AT) or path.stem,
            unit=_string(header, UNIT_AT) or None,
        )

    def end_mark(self) -> str | None:
        try:
            is_whole = self._stated_end()[1] <= 1.5 and 0 <= self.path.stat().st_size - self._offset <= 2
        except (OSError, struct.error):
            return None
        return run_state(self.path).end_mark if is_whole else None

    def awaits_mark(self) -> bool:
        return run_state(self.path).is_running

    def _read(self, final: bool) -> list[Piece] | None:
        if self.path.stat().st_size < self._offset:
            raise Rewritten(f"{self.path}: was shortened or replaced while it was being read")
        data = read_bytes(self.path, self._offset, BLOCK_BYTES)
        if self._differences:
            values, used = self._decode(data, final)
        else:
            values = np.frombuffer(data, "<f8", len(data) // 8)
            used = values.nbytes
        if not used:
            if final:
                self._finish(data)
            return None
        known = np.abs(values) < 1e100
        if not known.all():
            report(
                self.problems, f"gap after {self.last_s or 0:.3f} s: {np.sum(~known):,} scans have no value"
            )
        self._offset += used
        self._position += len(values)
        self.scans += int(known.sum())
        self.truncated = None
        self.first_s = self.info.start_s
        self.last_s = self.info.start_s + (self._position - 1) / self.info.rate_hz
        return [(np.where(known, values, np.nan) * self._scale)[:, None]]

    def _decode(self, data: bytes, final: bool) -> tuple[np.ndarray, int]:
        words = np.frombuffer(data, ">i2", len(data) // 2).astype(np.int64)
        # A last zero may close the file; it is a scan only if the header still expects one.
        if len(words) and not words[-1]:
            values, used = _integrate(words[:-1], self._state)
            if used or (len(words) == 1 and not (final and self._stated_end()[1] > 0.75)):
                return values, 2 * used
        values, used = _integrate(words, self._state)
        return values, 2 * used

    def _stated_end(self) -> tuple[float, float]:
        """The header's last time, read afresh as a writer may set it late, and the scans still due."""
        last_s = struct.unpack(">f", read_bytes(self.path, TIMES_AT + 4, 4))[0] / 1000
        return last_s, (last_s - self.info.start_s) * self.info.rate_hz + 1 - self._position

    def _finish(self, rest: bytes) -> None:
        last_s, due = self._stated_end()
        self.truncated = None
        if due > 1.5:  # whole files may be one scan short of their header
            self.truncated = f"its scans end at {self.last_s:.2f} s, but its header says {last_s:.2f} s"
        elif rest and not (self._differences and rest == b"\0\0"):
            self.truncated = "it ends in the middle of a scan"
        elif abs(due) < 0.75:
            self.last_s = last_s


def _string(header: bytes, at: int) -> str:
    return header[at + 1 : at + 1 + 2 * header[at]].decode("utf-16-le", "replace").strip()
