"""The report: one HTML file that needs nothing else."""

from importlib.resources import files
from typing import Any

import numpy as np
from jinja2 import Environment, StrictUndefined

import streamer

from ..store.records import now
from .pictures import pictures
from .results import Columns, Outcome, findings, hit_columns, run_columns

MOST_HITS_SHOWN = 100


def _rows(columns: Columns) -> list[dict[str, Any]]:
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]


def _figure(value: Any) -> Any:
    if isinstance(value, float):
        return f"{value:,.0f}" if 1000 <= abs(value) < 1e9 else f"{value:.4g}"
    return "" if value is None else value


def report_html(outcome: Outcome) -> str:
    study = outcome.study
    environment = Environment(
        autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters["figure"] = _figure
    template = environment.from_string((files(__package__) / "report.html.j2").read_text(encoding="utf-8"))
    hits = _rows(hit_columns(outcome)) if study.hits else []
    return template.render(
        outcome=outcome,
        study=study,
        labels=study.plan.labels,
        findings=findings(outcome),
        pictures=pictures(outcome),
        hits=hits[: np.clip(sum(hit["significant"] for hit in hits) + 3, 10, MOST_HITS_SHOWN)],
        runs=_rows(run_columns(outcome)),
        filled_percent=100 * np.mean((study.table.rows < 0) & np.isfinite(study.table.volumes)),
        version=streamer.__version__,
        date=now()[:10],
    )
