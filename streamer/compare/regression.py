"""Predicting a property: PLS, N-PLS and UVE, and sharing its variance among tables."""

import warnings
from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np
from sklearn.cross_decomposition import PLSRegression
from tensorly.regression import CP_PLSR

from .labels import Labels
from .prepare import Scaling, scaler

MOST_COMPONENTS = 6
TOLERANCE = 1.05
"""The fewest components are taken whose error is within this factor of the least."""
JACKKNIFE_FOLDS = 24
NOISE_VARIABLES = 500
NOISE_QUANTILE = 0.99


class Fit(NamedTuple):
    predict: Callable[[np.ndarray], np.ndarray]
    """Gives (runs, MOST_COMPONENTS): the prediction with one component, two, and so on."""
    weights: np.ndarray
    """(variables, MOST_COMPONENTS), on the scaled variables. Empty for N-PLS."""


class Prediction(NamedTuple):
    predicted: np.ndarray
    """For each run, by a model whose scaling, selection and size were all chosen without it."""
    rmse: float
    q2: float
    components: int
    weights: np.ndarray
    """Of the model on all runs; 0 for a variable that was dropped."""


class Partition(NamedTuple):
    """Percent of the property's variance."""

    unique: float
    common: float
    unexplained: float


Method = Callable[[np.ndarray, Labels, Scaling], Fit]


def _padded(columns: np.ndarray) -> np.ndarray:
    return np.pad(columns, ((0, 0), (0, MOST_COMPONENTS - columns.shape[1])), mode="edge")


def _pls_weights(scaled: np.ndarray, y: np.ndarray, most: int = MOST_COMPONENTS) -> np.ndarray:
    rank = np.linalg.matrix_rank(scaled @ scaled.T, hermitian=True)
    if not rank or not np.ptp(y):
        return np.zeros((scaled.shape[1], MOST_COMPONENTS))
    model = PLSRegression(min(most, rank), scale=False).fit(scaled, y / y.std())
    return _padded(np.cumsum(model.x_rotations_ * model.y_loadings_, axis=1)) * y.std()


def pls(values: np.ndarray, labels: Labels, scaling: Scaling) -> Fit:
    scale = scaler(values, scaling)
    weights = _pls_weights(scale(values), labels.values)
    return Fit(lambda new: scale(new) @ weights + labels.values.mean(), weights)


def npls(images: np.ndarray, labels: Labels, scaling: Scaling) -> Fit:
    scale, mean = scaler(images, scaling), labels.values.mean()
    scaled, y = scale(images), labels.values - mean
    if not y.any() or not scaled.any():
        return Fit(lambda new: np.full((len(new), MOST_COMPONENTS), mean), np.zeros((0, MOST_COMPONENTS)))
    count = max(min(MOST_COMPONENTS, len(y) - 2), 1)
    model = CP_PLSR(count, tol=1e-3, n_iter_max=5, random_state=0).fit(scaled, y / y.std())
    scores = np.nan_to_num(model.X_factors[0])
    slopes = np.column_stack(
        [np.pad(np.linalg.lstsq(scores[:, :k], y)[0], (0, count - k)) for k in range(1, count + 1)]
    )
    return Fit(
        lambda new: _padded(np.nan_to_num(model.transform(scale(new))) @ slopes) + mean,
        np.zeros((0, MOST_COMPONENTS)),
    )


def _components(method: Method, values: np.ndarray, labels: Labels, scaling: Scaling) -> int:
    squares = np.zeros(MOST_COMPONENTS)
    for training, test in labels.folds():
        predicted = method(values[training], labels[training], scaling).predict(values[test])
        squares += ((predicted - labels.values[test, None]) ** 2).sum(axis=0)
    return 1 + int(np.argmax(squares <= TOLERANCE**2 * squares.min()))


def informative(values: np.ndarray, labels: Labels, scaling: Scaling) -> np.ndarray:
    """UVE: the variables whose weights are more stable over the folds than those of added noise."""
    count = _components(pls, values, labels, scaling)
    noise = 1e-8 * np.random.default_rng(0).normal(size=(len(values), NOISE_VARIABLES))
    both = np.hstack((scaler(values, scaling)(values), noise))
    weights = np.array(
        [
            _pls_weights(both[training], labels.values[training], count)[:, -1]
            for training, _ in labels.folds(JACKKNIFE_FOLDS)
        ]
    )
    stability = np.abs(weights.mean(axis=0)) / (weights.std(axis=0) + 1e-300)
    real, added = np.split(stability, [values.shape[1]])
    return real >= min(np.quantile(added, NOISE_QUANTILE), real.max())


def cross_validated(
    method: Method, values: np.ndarray, labels: Labels, scaling: Scaling, select: bool = False
) -> Prediction:
    def fitted(runs: np.ndarray) -> tuple[Fit, np.ndarray, int]:
        chosen = (
            informative(values[runs], labels[runs], scaling) if select else np.ones(values.shape[1], bool)
        )
        training = values[runs][:, chosen]
        count = _components(method, training, labels[runs], scaling)
        return method(training, labels[runs], scaling), chosen, count

    y, predicted = labels.values, np.zeros(len(values))
    with warnings.catch_warnings(action="ignore"):
        for training, test in labels.folds():
            fit, chosen, count = fitted(training)
            predicted[test] = fit.predict(values[test][:, chosen])[:, count - 1]
        fit, chosen, count = fitted(np.arange(len(values)))
    weights = np.zeros(len(chosen))
    if len(fit.weights):
        weights[chosen] = fit.weights[:, count - 1]
    error = np.mean((predicted - y) ** 2)
    return Prediction(predicted, float(np.sqrt(error)), float(1 - error / y.var()), count, weights)


def partition(predictions: Mapping[str, np.ndarray], y: np.ndarray) -> dict[str, Partition]:
    """Skov's multiblock variance partitioning, from each table's cross-validated prediction."""
    y, explained = y - y.mean(), {}
    for name, predicted in predictions.items():
        predicted = predicted - predicted.mean()
        # Held-out predictions are not orthogonal to their errors until they are rescaled.
        explained[name] = predicted * max(predicted @ y, 0) / (predicted @ predicted or 1)
    parts = {}
    for name, own in explained.items():
        others = np.column_stack([each for other, each in explained.items() if other != name])
        unique = own - others @ np.linalg.lstsq(others, own)[0]
        alone, whole = (float(100 * each @ each / (y @ y)) for each in (unique, own))
        parts[name] = Partition(alone, whole - alone, 100 - whole)
    return parts
