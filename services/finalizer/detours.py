"""The earlier runs through which a run can be aligned where its reference does not match it."""

from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from streamer.align.aligner import EarlierRun, align
from streamer.align.alignment import Alignment
from streamer.chromatogram import Chromatogram
from streamer.method import Method
from streamer.quantify.afresh import comparable

from ..store import Store
from ..store.folders import Folders
from ..store.records import Run

MOST_DETOURS = 3
"""Each that is tried in vain delays the verdict by one alignment."""
LOOKBACK_RUNS = 30


class Detour(NamedTuple):
    name: str
    folder: Path


def _detour(folders: Folders, run: Run) -> Detour:
    return Detour(run.name, folders.data(run, run.judged_attempt))


def _alignment_of(run: Run) -> dict[str, str | None]:
    return (run.report or {}).get("alignment") or {}


def possible_detours(store: Store, folders: Folders, run: Run, series_id: int) -> list[Detour]:
    """The latest runs that matched the reference by themselves."""
    detours = []
    for summary in reversed(store.runs.of_series(series_id, before=run.id, limit=LOOKBACK_RUNS)):
        earlier = store.runs.get(summary.id)
        alignment = _alignment_of(earlier)
        if summary.sample_type != "blank" and alignment.get("model") and not alignment.get("through"):
            detours.append(_detour(folders, earlier))
    return detours[:MOST_DETOURS]


def taken_detour(store: Store, folders: Folders, run: Run) -> list[Detour]:
    """The one that the verdict took, if any, so that all results of a run have one map."""
    name = _alignment_of(run).get("through")
    earlier = store.runs.named(run.instrument, name) if name else None
    return [_detour(folders, earlier)] if earlier else []


def _loaded(detours: Iterable[Detour], detector: int, method: Method) -> Iterator[EarlierRun]:
    for detour in detours:
        # Its data may be being replaced; the next one serves as well.
        with suppress(FileNotFoundError):
            yield EarlierRun(detour.name, comparable(detour.folder, detector, method.live().peaks))


def aligned(run: Chromatogram, reference: Chromatogram, method: Method, detours: list[Detour]) -> Alignment:
    targets_s = [(target.rt1_s, target.rt2_s) for target in method.targets]
    return align(
        run, reference, method.alignment, targets_s=targets_s, through=_loaded(detours, run.detector, method)
    )
