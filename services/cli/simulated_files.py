"""Writing a simulated sequence and its truth to a folder."""

import json
import math
from collections.abc import Iterator
from pathlib import Path

from streamer.errors import SettingsError
from streamer.files import write_whole
from streamer.formats.write import write_andi, write_text
from streamer.msp import msp_records
from streamer.simulate import Design, SimulatedRun
from streamer.simulate.sequence import Injection

from ..store.tables import csv_bytes


def write_sequence(folder: Path, design: Design, injections: list[Injection]) -> Iterator[Path]:
    """Each run's file as it is written: CSV for FID, ANDI netCDF for MS."""
    if folder.is_file():
        raise SettingsError(f"--out {folder}: is a file")
    truth = folder / "truth"
    plan = [
        {"run": name, "faults": faults, **conditions.model_dump()} for name, conditions, faults in injections
    ]
    write_whole(
        truth / "sequence.json", json.dumps({"design": design.model_dump(), "runs": plan}, indent=2).encode()
    )
    for name, conditions, _ in injections:
        run = SimulatedRun(design, conditions)
        columns = {column: run.truth[column].tolist() for column in run.truth.dtype.names or ()}
        write_whole(truth / f"{name}.truth.csv", csv_bytes(columns))
        if groups := run.group_volumes():
            percents = [100 * volume / (sum(groups.values()) or math.nan) for volume in groups.values()]
            content = csv_bytes({"name": groups, "volume": groups.values(), "percent": percents})
            write_whole(truth / f"{name}.groups.csv", content)
        if run.channels is None:
            path = folder / f"{name}.csv"
            write_text(path, run.chunks(), design.rate_hz, design.start_s)
        else:
            path = folder / f"{name}.cdf"
            write_andi(path, run.chunks(), design.rate_hz, design.start_s, run.channels)
            names = [f"compound {number}" for number in columns["compound"]]
            write_whole(
                truth / f"{name}.truth.msp", "".join(msp_records(names, run.channels, run.spectra)).encode()
            )
        yield path
