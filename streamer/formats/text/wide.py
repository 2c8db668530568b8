"""Tables with a row for each scan and a column for each m/z or wavelength."""

import re
from collections import Counter
from pathlib import Path

import numpy as np

from ...errors import InputError
from ..reader import MAX_CHANNELS, ReadOptions
from .cells import is_number, split
from .table import CHANNEL, COUNTER, PEAK_COLUMN, TIME, Table, find_delimiter, period_in, time_unit_of

HEAD_LINES = 120
MIN_FOLDED = 8  # columns, and rows
DIMENSION = re.compile(r"(?i)r?t_?r?[12]\b|rt[12]|1st|2nd|[12]d\b|first|second dim|modulation")
BESIDE_CHANNELS = re.compile(r"(?i)tic|total|sum|bpc|ri\b|spectrum|scan|sample|index|unnamed|modulation")
SUMMARY = re.compile(r"(?i)tic|total.*|sum|bpc")


class Folded(Exception):
    """The table is no list of scans: both of its axes may be time."""


def even_step(values: np.ndarray) -> float | None:
    """The step of an axis that is even but for rounding; negative if it falls."""
    if len(values) < 2 or not (np.abs(values) < 1e12).all():
        return None
    step = float(values[-1] - values[0]) / (len(values) - 1)
    off = np.abs(values - values[0] - step * np.arange(len(values))).max()
    return step if step and off <= 0.3 * abs(step) else None


def label_values(cells: list[str]) -> np.ndarray:
    """The numbers in labels such as "73", "m/z 73.05" and "254 nm"; NaN for other cells."""
    found = (CHANNEL.fullmatch(cell) for cell in cells)
    return np.array([float(label[1].replace(",", ".")) if label else np.nan for label in found])


def find_body(lines: list[str], options: ReadOptions) -> tuple[str, list[list[str]], int, int]:
    """The delimiter, the first lines' cells, the usual width, and the first row that is mostly numbers."""
    delimiter = find_delimiter(lines[:HEAD_LINES], options)
    rows = [split(line, delimiter) for line in lines[:HEAD_LINES]]
    rows = [row[: max((at + 1 for at, cell in enumerate(row) if cell), default=0)] for row in rows]
    width = Counter(map(len, rows[-30:])).most_common(1)[0][0] if rows else 0

    def is_full(row: list[str]) -> bool:
        return (
            len(row) >= max(width - 1, 2)
            and np.isfinite(label_values([c.lstrip("-") for c in row[-20:]])).mean() >= 0.5
        )

    return delimiter, rows, width, next((at for at, row in enumerate(rows) if is_full(row)), len(rows))


def describe_wide(path: Path, lines: list[str], options: ReadOptions, may_fold: bool = True) -> Table | None:
    """The layout, or None if the table is not wide. Raises `Folded` where it may be a folded matrix."""
    delimiter, rows, width, top = find_body(lines, options)
    if width > MAX_CHANNELS + 10:
        raise InputError(f"{path}: has {width:,} columns; the limit is {MAX_CHANNELS:,} channels")
    first = next((at for at in range(top + 1, len(rows)) if len(rows[at]) > max(width - 2, 1)), None)
    if width < 3 or first is None:
        return None
    header = [""] * (width - len(rows[top])) + rows[top]
    labels = label_values(header)
    columns = np.flatnonzero(np.isfinite(labels))
    all_numbers = all(map(is_number, header))
    if all_numbers and len(columns) == width and not even_step(labels):
        columns = columns[1:]  # a corner of 0
    lead = header[: columns[0]] if len(columns) else header
    others = [header[at] for at in range(len(lead), len(header)) if np.isnan(labels[at])]
    steps = np.diff(labels[columns])
    is_header = len(columns) > 1 and len(header) == width and all(map(SUMMARY.fullmatch, others))
    is_header &= len(set(labels[columns])) == len(columns)
    if all_numbers or not any(map(TIME.search, lead)):
        is_header &= bool((steps > 0).all() or (steps < 0).all())
    if all_numbers:
        is_header &= width >= MIN_FOLDED and bool(even_step(labels[columns]))
        is_header &= not even_step(label_values(rows[first][1:]))
    above = " ".join(cell for row in rows[max(top - 1, 0) : top] for cell in row)
    if not is_header:
        is_named = TIME.search(above) and not DIMENSION.search(above) and len(rows[top - 1]) >= width - 1
        if width >= MIN_FOLDED and sum(map(is_number, rows[first])) >= len(rows[first]) - 1:
            if may_fold and not is_named and not PEAK_COLUMN.search(above):
                raise Folded
        return None
    if any(PEAK_COLUMN.search(name) and not TIME.search(name) for name in lead[1:]):
        return None
    if not any(map(is_number, rows[first][-3:])):
        return None
    if len(lead) == 1:  # LabSolutions and Empower name the time on a line of its own
        beside = [row[0] for row in rows[max(top - 1, 0) : first] if len(row) == 1 and TIME.match(row[0])]
        lead = beside[-1:] or lead
    time = next((at for at, name in enumerate(lead) if TIME.search(name)), None)
    times = [at for at, name in enumerate(lead) if re.match(r"(?i)(1st|2nd).dim", name)]
    times = times if len(times) == 2 else [] if time is None else [time]
    strays = [
        name
        for name, cell in zip(lead[1:], rows[first][1:], strict=False)
        if is_number(cell)
        and not (TIME.search(name) or COUNTER.fullmatch(name) or BESIDE_CHANNELS.match(name))
    ]
    if strays:
        raise InputError(f"{path}: the heading {strays[0]!r} names neither a time nor an m/z or wavelength")
    channels = labels[columns]
    is_dad = lead == [""] and channels.min() >= 190 and channels.max() <= 950
    if (
        len(lead) <= 1
        and len(columns) >= MIN_FOLDED
        and not re.search(r"(?i)m/?z|mass|nm|wl|wavel", " ".join(header))
    ):
        side = label_values([split(line[:80], delimiter)[0] for line in lines[first:]])
        is_told = time is not None or (options.time_unit is not None and not is_dad)
        if may_fold and (DIMENSION.search(" ".join(lead)) or _may_be_folded(channels, side, is_told, is_dad)):
            raise Folded
    if time is None and lead and not COUNTER.search(lead[-1]):
        time = len(lead) - 1 if len(lead) == 1 else None
        if time is None:
            raise InputError(f"{path}: none of the columns before its channels is named as time")
        times = [time]
    if time is None and options.rate_hz is None:
        raise InputError(f"{path}: has no time column; give the scans per second with --rate")
    if len(columns) > MAX_CHANNELS:
        raise InputError(f"{path}: has {len(columns):,} channels; the limit is {MAX_CHANNELS:,}")
    preamble, order = "\n".join(lines[:top]), np.argsort(channels)
    unit = None if time is None else options.time_unit or time_unit_of(path, lead[time], preamble)
    if len({time_unit_of(path, lead[at], preamble) for at in times}) > 1:
        raise InputError(f"{path}: its two time columns must have the same unit")
    return Table(
        skip=first,
        delimiter=delimiter,
        width=len(split(lines[first], delimiter)) if len(rows[first]) == width else width,
        columns=(*times, *columns[order].tolist()),
        timed=time is not None,
        has_two_times=len(times) == 2,
        time_unit=unit or ("min" if is_dad else None),  # as ChemStation exports spectra
        period_s=period_in(preamble),
        channels=channels[order],
    )


def _may_be_folded(top: np.ndarray, side: np.ndarray, is_told: bool, is_dad: bool) -> bool:
    """Whether either axis could be the second dimension: from zero, and no longer than the other's step."""
    top_step, side_step = abs(even_step(top) or 0), abs(even_step(side[np.isfinite(side)]) or 0)
    if not top_step or (is_told and top_step in (1, 2) and top.min() >= 1):
        return False
    if top.min() <= 1.01 * top_step:
        return True
    if not side_step or np.nanmin(side) > 1.01 * side_step:
        return False
    span = side_step * len(side)
    if is_dad and top_step <= 2:
        return abs(span - top_step) < side_step / 2 and side_step > 0.0019
    period = top_step * (60 if top_step < 0.9 else 1)
    return span <= 1.02 * period or (side_step >= 1 and span <= 1020 * period)
