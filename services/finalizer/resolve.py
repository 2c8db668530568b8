"""The job that follows the verdict: deconvolve a run. It may take minutes."""

from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np

from streamer.align.alignment import Alignment, align
from streamer.chromatogram import Chromatogram
from streamer.files import save_arrays
from streamer.msp import msp_records

from ..journal import JournalReader
from ..records import Run
from ..tables import csv_bytes
from .executors import spread
from .verdict import placed_columns

COMPOUNDS_FILE = "compounds.npz"


@dataclass(frozen=True)
class ResolveJob:
    run: Run
    folder: Path
    journal: Path
    reference_folder: Path | None
    scheduler: str | None
    fits: bool = True
    """False once fitting has failed: the integrated peaks then stand for the compounds."""


def _compounds(job: ResolveJob, chromatogram: Chromatogram) -> tuple[np.ndarray, np.ndarray | None]:
    """Fitted once for each take: a new reference only moves them."""
    from streamer.deconvolve.run import deconvolve
    from streamer.offline.reprocess import row_source

    header, saved = job.run.header, job.folder / COMPOUNDS_FILE
    if not saved.exists():
        settings = header.method.deconvolution
        compounds = deconvolve(
            chromatogram,
            row_source(chromatogram, lambda: JournalReader(job.journal), header.method),
            settings if job.fits else settings.model_copy(update={"enabled": False}),
            partial(spread, job.scheduler),
        )
        spectra = {} if compounds.spectra is None else {"spectra": compounds.spectra}
        save_arrays(saved, table=compounds.table, **spectra)
    with np.load(saved) as arrays:
        return arrays["table"], arrays.get("spectra")


def resolve(job: ResolveJob) -> dict[str, bytes]:
    """The contents of the result files, by name."""
    run, method, chromatogram = job.run, job.run.header.method, Chromatogram.load(job.folder)
    table, spectra = _compounds(job, chromatogram)
    alignment, files = Alignment("there is no reference"), {}
    if job.reference_folder:
        alignment = align(chromatogram, Chromatogram.load(job.reference_folder), method.alignment)
    columns = placed_columns(table, chromatogram, method, alignment, run.reference_id == run.id)
    if spectra is not None and chromatogram.channels is not None:
        if method.library:
            from streamer.quantify.library import identify

            indices = np.array(columns["retention_index"]) if "retention_index" in columns else None
            columns |= identify(spectra, chromatogram.channels, indices, method.library)
        places = [
            f"{run.name} {rt1_s:.1f} s, {rt2_s:.3f} s" for rt1_s, rt2_s in table[["rt1_s", "rt2_s"]].tolist()
        ]
        files["spectra.msp"] = "".join(msp_records(places, chromatogram.channels, spectra)).encode()
    return files | {"compounds.csv": csv_bytes(columns)}


def warm_up() -> None:
    # Imported here, since the service's own process has no use for it.
    from streamer.deconvolve.run import compile_kernels

    compile_kernels()
