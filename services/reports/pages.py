"""Filling the report templates, and keeping each run's report.html up to date."""

import base64
import logging
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, Any

import streamer

from ..loop import cause_of
from ..methods.references import control_charts
from ..store import Store
from ..store.records import now
from ..store.tables import read_columns

if TYPE_CHECKING:
    from jinja2 import Environment

    from ..context import Event, Hub

log = logging.getLogger(__name__)

LISTED_PEAKS, LISTED_RUNS, LISTED_SERIES = 40, 2000, 3


def _number(value: Any, pattern: str = ".4g", factor: float = 1.0) -> str:
    return format(value * factor, pattern) if isinstance(value, int | float) else "–"


@cache
def _templates() -> "Environment":
    from jinja2 import Environment, FileSystemLoader

    loader = FileSystemLoader(Path(__file__).with_name("templates"))
    environment = Environment(loader=loader, autoescape=True, trim_blocks=True, lstrip_blocks=True)
    environment.filters |= {"number": _number, "moment": lambda text: f"{text[:16].replace('T', ' ')} UTC"}
    environment.globals |= {"version": streamer.__version__, "now": now}
    return environment


def run_page(report: dict[str, Any], results: Path) -> str:
    picture = results / "chromatogram.png"
    table = "compounds" if (results / "compounds.csv").exists() else "peaks"
    columns = read_columns(results / f"{table}.csv")
    rows = [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]
    largest = sorted(rows, key=lambda row: -(row["volume"] or 0))[:LISTED_PEAKS]
    encoded = base64.b64encode(picture.read_bytes()).decode() if picture.exists() else None
    return (
        _templates()
        .get_template("run.html")
        .render(run=report, picture=encoded, table=table, rows=largest, count=len(rows))
    )


def sequence_page(store: Store, instrument: str) -> str:
    series = [control_charts(store, each) for each in store.series.of_instrument(instrument)[-LISTED_SERIES:]]
    runs = store.runs.reports(instrument, LISTED_RUNS)
    return (
        _templates().get_template("sequence.html").render(instrument=instrument, runs=runs, all_series=series)
    )


def write_run_page(hub: "Hub", event: "Event") -> None:
    """A listener. A report that cannot be written holds up no run."""
    run = (
        hub.store.runs.named(event["instrument"], event["run"])
        if event["type"] in ("result", "files")
        else None
    )
    if run and run.report:
        results = hub.folders.results(run)
        try:
            hub.folders.put(results / "report.html", run_page(run.report, results).encode())
        except OSError as error:
            log.error("%s: no report: %s", run.label, cause_of(error))
