"""The job that makes what people look at."""

import gc
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from streamer.chromatogram import Chromatogram

if TYPE_CHECKING:
    from ..store.records import Run


@dataclass(frozen=True)
class PresentJob:
    run: "Run"


class Subject(NamedTuple):
    """All that the worker is sent. A `Run` would have it load the store, numba and scipy."""

    title: str
    folder: Path


def present(subject: Subject) -> dict[str, bytes]:
    """The contents of the result files, by name."""
    from streamer.picture import chromatogram_png

    png = chromatogram_png(Chromatogram.load(subject.folder), subject.title)
    # A figure is a web of cycles that holds megabytes.
    gc.collect()
    return {"chromatogram.png": png}


def warm_up() -> None:
    # Imported here, since the service's own process has no use for it.
    import streamer.picture  # noqa: F401

    gc.freeze()
