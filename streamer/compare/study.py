"""A whole comparison: from aligned runs to every result."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from ..chromatogram import Chromatogram
from ..errors import InputError, SettingsError
from ..quantify.places import peaks_at
from . import maps, regression
from .fisher import Hits, find_hits
from .labels import Labels
from .prepare import Scaling, completed, median_quotients, replicate_rsd, scaler
from .samples import Sample
from .table import Table, aligned_table
from .tiles import tiled

COMPOUNDS = "GC×GC compounds"


@dataclass(frozen=True)
class Plan:
    normalise: str | tuple[float, float] = "median"
    """`median`, `total`, `none`, or the place of an internal standard."""
    scaling: Scaling = "pareto"
    replicates: list[np.ndarray] = field(default_factory=list)
    """Sets of runs, as indices."""
    max_rsd: float | None = None
    labelled: np.ndarray = field(default_factory=lambda: np.zeros(0, int))
    """The runs that `labels` and `blocks` describe."""
    labels: Labels | None = None
    blocks: Mapping[str, np.ndarray] = field(default_factory=dict)
    """Other tables of (runs, variables), by name."""


@dataclass
class Study:
    plan: Plan
    table: Table
    responses: np.ndarray
    volumes: np.ndarray
    """(runs, compounds), normalised and without holes."""
    rsd: np.ndarray
    kept: np.ndarray
    """The compounds that the models use."""
    tile_s: np.ndarray
    pca: maps.Components
    correlations: np.ndarray
    scaling_map: np.ndarray
    pursuit: np.ndarray
    hits: Hits | None = None
    pcda: maps.Discriminant | None = None
    predictions: dict[str, regression.Prediction] = field(default_factory=dict)
    partitions: dict[str, regression.Partition] = field(default_factory=dict)


def _responses(samples: Sequence[Sample], table: Table, plan: Plan, period_s: float) -> np.ndarray:
    if plan.normalise == "median":
        return median_quotients(table)
    if isinstance(plan.normalise, str):
        sizes = np.ones(len(samples))
        if plan.normalise == "total":
            sizes = completed(table, sizes).sum(axis=1)
    else:
        columns = (*table.places_s.T, *table.widths_s.T)
        compounds = np.rec.fromarrays(list(columns), formats=None, names="rt1_s,rt2_s,width1_s,width2_s")
        rt1_s, rt2_s = plan.normalise
        if (standard := peaks_at(np.array([rt1_s]), np.array([rt2_s]), compounds, period_s)[0]) < 0:
            raise SettingsError(
                f"there is no compound at {rt1_s:g} s, {rt2_s:g} s to be the internal standard"
            )
        sizes = np.where(table.rows[:, standard] >= 0, table.volumes[:, standard], 0)
    if lacking := [sample.name for sample, size in zip(samples, sizes, strict=True) if size <= 0]:
        raise InputError(f"what is to normalise the runs was not found in {', '.join(lacking)}")
    return sizes / np.median(sizes)


def compare(samples: Sequence[Sample], reference: Chromatogram, plan: Plan) -> Study:
    table = aligned_table(samples, reference.timing.period_s)
    responses = _responses(samples, table, plan, reference.timing.period_s)
    volumes = completed(table, responses)
    rsd = replicate_rsd(volumes, plan.replicates)
    kept = np.ones(len(rsd), bool) if plan.max_rsd is None else rsd <= plan.max_rsd
    if kept.sum() < 3:
        raise SettingsError(
            f"{kept.sum()} of {len(kept)} compounds repeat within {plan.max_rsd:g} %; allow more"
        )
    scaled = scaler(volumes[:, kept], plan.scaling)(volumes[:, kept])
    if not scaled.any():
        raise InputError("the runs are copies of one another, so there is nothing to compare")
    tiles = tiled(samples, reference, table, volumes, responses, kept)
    pca = maps.principal_components(scaled)
    correlations, scaling_map = maps.correlation_map(tiles.cells)
    pursuit = maps.projection_pursuit(pca.scores)
    study = Study(
        plan, table, responses, volumes, rsd, kept, tiles.size_s, pca, correlations, scaling_map, pursuit
    )
    if (labels := plan.labels) is None:
        return study

    study.hits = find_hits(tiles, plan.labelled, volumes, kept, labels)
    known = volumes[plan.labelled][:, kept]
    if labels.classes:
        study.pcda = maps.pcda(known, labels, plan.scaling)
        return study
    validated = regression.cross_validated
    study.predictions = {
        "PLS": validated(regression.pls, known, labels, plan.scaling),
        "UVE-PLS": validated(regression.pls, known, labels, plan.scaling, select=True),
        "N-PLS": validated(regression.npls, tiles.cells[plan.labelled], labels, plan.scaling),
    }
    if plan.blocks:
        # Their columns have units of their own, so each gets the same weight.
        others = {name: validated(regression.pls, each, labels, "auto") for name, each in plan.blocks.items()}
        blocks = {COMPOUNDS: study.predictions["PLS"]} | others
        study.partitions = regression.partition(
            {name: each.predicted for name, each in blocks.items()}, labels.values
        )
    return study
