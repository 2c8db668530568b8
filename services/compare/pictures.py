"""The report's pictures, as data URLs."""

import base64
import io
import warnings
from typing import Any

import numpy as np
from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.colors import AsinhNorm, LinearSegmentedColormap
from matplotlib.figure import Figure

from streamer.picture import colour_range, overview

from .results import Outcome, hit_columns

COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000")
MARKERS = "os^Dv<>P"
MOST_NAMED = 16
HITS_NUMBERED = 20
LOADINGS_DRAWN = 150
STYLE: Any = {"font.size": 9, "text.parse_math": False, "axes.spines.top": False, "axes.spines.right": False}


def _panels(count: int, height: float = 3.5) -> tuple[Figure, list[Axes]]:
    figure = Figure(figsize=(10, height), dpi=130, layout="constrained")
    return figure, list(figure.subplots(1, count, squeeze=False)[0])


def _url(figure: Figure) -> str:
    png = io.BytesIO()
    figure.savefig(png, format="png")
    return "data:image/png;base64," + base64.b64encode(png.getvalue()).decode()


def _runs(
    axes: Axes, outcome: Outcome, points: np.ndarray, titles: tuple[str, str, str], key: bool = False
) -> None:
    """One point a run, marked by its class or coloured by its property. NaN is not drawn."""
    plan, labels = outcome.study.plan, outcome.study.plan.labels
    x, y = points[:, 0], points[:, 1] if points.shape[1] > 1 else np.zeros(len(points))
    bare = np.setdiff1d(np.arange(len(x)), plan.labelled)
    axes.scatter(x[bare], y[bare], s=26, c="#999999" if labels else COLOURS[0])
    if labels and labels.classes:
        marks = []
        for number in range(len(labels.classes)):
            own, colour = plan.labelled[labels.values == number], COLOURS[number % len(COLOURS)]
            marks.append(axes.scatter(x[own], y[own], s=26, c=colour, marker=MARKERS[number % len(MARKERS)]))
        if key:
            names = [f" {name[:24]}" for name in labels.classes]
            axes.figure.legend(marks, names, loc="outside lower center", ncols=6, frameon=False)
    elif labels:
        shown = axes.scatter(x[plan.labelled], y[plan.labelled], s=26, c=labels.values)
        if key:
            axes.figure.colorbar(shown, label=outcome.request.by)
    for run, name in enumerate(outcome.names):
        if (len(x) <= MOST_NAMED or outcome.study.pca.outliers[run]) and np.isfinite(x[run]):
            axes.annotate(
                name[-18:], (x[run], y[run]), (4, 3), textcoords="offset points", size=6, color="#555555"
            )
    axes.set(title=titles[0], xlabel=titles[1], ylabel=titles[2])
    axes.margins(0.12)


def _chromatogram(outcome: Outcome, title: str) -> tuple[Figure, Axes]:
    figure, (axes,) = _panels(1, 3.9)
    reference, timing = outcome.reference, outcome.reference.timing
    if reference.modulations:
        image, left_s = overview(reference), timing.origin_s - timing.period_s / 2
        knee, top = colour_range(reference, image)
        extent = left_s / 60, (left_s + reference.modulations * timing.period_s) / 60, 0, timing.period_s
        greys = LinearSegmentedColormap.from_list("light", ["white", "#666666"])
        norm = AsinhNorm(linear_width=knee, vmin=0, vmax=top)
        axes.imshow(image.T, greys, norm, origin="lower", aspect="auto", extent=extent)
    else:
        places_s = outcome.study.table.places_s
        axes.scatter(places_s[:, 0] / 60, places_s[:, 1], s=5, c="#aaaaaa")
    axes.set(
        title=title, xlabel="First dimension (min)", ylabel="Second dimension (s)", ylim=(0, timing.period_s)
    )
    return figure, axes


def _loadings(outcome: Outcome, title: str, loadings: np.ndarray) -> str:
    figure, axes = _chromatogram(outcome, title)
    drawn = np.argsort(-np.abs(loadings))[:LOADINGS_DRAWN]
    places, sizes = outcome.study.table.places_s[outcome.study.kept][drawn] / (60, 1), loadings[drawn]
    sizes = 260 * sizes / (np.abs(sizes).max() or 1)
    for sign, colour, name in ((1, COLOURS[1], "positive"), (-1, COLOURS[0], "negative")):
        own = sign * sizes > 0
        axes.scatter(places[own, 0], places[own, 1], s=sign * sizes[own], c=colour, alpha=0.7, lw=0)
        axes.scatter([], [], s=50, c=colour, alpha=0.7, lw=0, label=name)
    figure.legend(loc="outside lower center", ncols=2, frameon=False)
    return _url(figure)


def _hits(outcome: Outcome) -> str:
    figure, axes = _chromatogram(outcome, "Hits, numbered by rank")
    hits = hit_columns(outcome)
    x, y = np.array(hits["rt1_s"]) / 60, np.array(hits["rt2_s"])
    significant = np.array(hits["significant"], bool)
    others = ~significant & (np.arange(len(x)) < 10)
    axes.scatter(x[significant], y[significant], s=130, fc="none", ec=COLOURS[1], lw=1.6, label="significant")
    axes.scatter(x[others], y[others], s=90, fc="none", ec=COLOURS[0], lw=0.9, label="not significant")
    for rank in np.flatnonzero(significant | others)[:HITS_NUMBERED]:
        axes.annotate(str(rank + 1), (x[rank], y[rank]), (7, 5), textcoords="offset points", weight="bold")
    figure.legend(loc="outside lower center", ncols=2, frameon=False)
    return _url(figure)


def _null(axes: Axes, null: np.ndarray, observed: float, title: str, quantity: str) -> None:
    axes.hist(np.log10(np.maximum(null, 1e-3)), bins=30, color="#999999", label="shuffled labels")
    axes.axvline(np.log10(max(observed, 1e-3)), color=COLOURS[1], lw=2, label="true labels")
    axes.set(title=title, xlabel=f"log10 of {quantity}", ylabel="Shuffles")
    axes.legend(frameon=False)


def _labelled(outcome: Outcome, *columns: np.ndarray) -> np.ndarray:
    points = np.full((len(outcome.samples), len(columns)), np.nan)
    points[outcome.study.plan.labelled] = np.column_stack(columns)
    return points


def _unsupervised(outcome: Outcome) -> dict[str, str]:
    study, pca = outcome.study, outcome.study.pca
    names = [f"PC {number} ({100 * share:.0f} %)" for number, share in enumerate(pca.explained, 1)]
    figure, (left, right) = _panels(2, 3.9)
    _runs(left, outcome, pca.scores, ("Scores", names[0], "".join(names[1:2])))
    _runs(right, outcome, np.column_stack((pca.t2, pca.q)), ("Outliers", "Hotelling's T²", "Q"), key=True)
    for line, limit in ((right.axvline, pca.t2_limit), (right.axhline, pca.q_limit)):
        if np.isfinite(limit):
            line(limit, color="#777777", ls="--", lw=1)
    pictures = {"pca": _url(figure)}
    for number, (name, loadings) in enumerate(zip(names[:2], pca.loadings, strict=False), 1):
        pictures[f"pc{number}"] = _loadings(outcome, f"Loadings of {name}", loadings)
    figure, (left, right) = _panels(2, 3.9)
    _runs(left, outcome, study.scaling_map, ("Multidimensional scaling", "Axis 1", "Axis 2"))
    _runs(right, outcome, study.pursuit, ("Projection pursuit", "Direction 1", "Direction 2"), key=True)
    return pictures | {"maps": _url(figure)}


def _supervised(outcome: Outcome) -> dict[str, str]:
    study, labels = outcome.study, outcome.study.plan.labels
    pictures: dict[str, str] = {}
    if hits := study.hits:
        figure, (left, right) = _panels(2, 2.8)
        left.semilogy(np.arange(1, len(hits.f_ratios[:100]) + 1), hits.f_ratios[:100], ".", color=COLOURS[0])
        if hits.threshold:
            left.axhline(hits.threshold, color="#777777", ls="--", lw=1)
        left.yaxis.set(major_formatter="{x:g}", minor_formatter="")
        left.set(title="Hits and the threshold", xlabel="Rank", ylabel="Fisher ratio")
        _null(right, hits.null, hits.f_ratios.max(initial=0), "Permutation test", "the largest ratio")
        pictures |= {"hits": _hits(outcome), "ratios": _url(figure)}
    if pcda := study.pcda:
        figure, (left, right) = _panels(2)
        second = pcda.scores.shape[1] > 1
        points = _labelled(
            outcome, pcda.scores[:, 0], pcda.scores[:, 1] if second else study.plan.labelled + 1
        )
        _runs(
            left,
            outcome,
            points,
            ("Scores", "Discriminant 1", "Discriminant 2" if second else "Run"),
            key=True,
        )
        _null(right, pcda.null, pcda.separation, "Permutation test", "between over within")
        pictures["pcda"] = _url(figure)
        pictures["pcda_loadings"] = _loadings(outcome, "Loadings of discriminant 1", pcda.loadings[0])
    if study.predictions and labels:
        figure, panels = _panels(len(study.predictions))
        for axes, (name, each) in zip(panels, study.predictions.items(), strict=True):
            points = _labelled(outcome, labels.values, each.predicted)
            _runs(axes, outcome, points, (name, str(outcome.request.by), "Predicted when held out"))
            axes.axline((labels.values.mean(),) * 2, slope=1, color="#777777", lw=1)
        pictures["predictions"] = _url(figure)
        pictures["pls"] = _loadings(outcome, "PLS coefficients", study.predictions["PLS"].weights)
        pictures["uve"] = _loadings(
            outcome, "Coefficients of what UVE keeps", study.predictions["UVE-PLS"].weights
        )
    return pictures


def pictures(outcome: Outcome) -> dict[str, str]:
    # Names may have letters that the font lacks; the tables show them.
    with rc_context(STYLE), warnings.catch_warnings(action="ignore"):
        return _unsupervised(outcome) | _supervised(outcome)
