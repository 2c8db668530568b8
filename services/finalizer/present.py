"""The job that makes what people look at."""

import gc
from dataclasses import dataclass
from pathlib import Path

from streamer.chromatogram import Chromatogram

from ..store.records import Run


@dataclass(frozen=True)
class PresentJob:
    run: Run
    folder: Path


def present(job: PresentJob) -> dict[str, bytes]:
    """The contents of the result files, by name."""
    from streamer.picture import chromatogram_png

    png = chromatogram_png(Chromatogram.load(job.folder), job.run.name)
    # A figure is a web of cycles that holds megabytes.
    gc.collect()
    return {"chromatogram.png": png}


def warm_up() -> None:
    # Imported here, since the service's own process has no use for it.
    import streamer.picture  # noqa: F401

    gc.freeze()
