"""Multiway partial least squares: a calibration from whole windows, with no peak model."""

import warnings
from typing import NamedTuple

import numpy as np
from tensorly.regression import CP_PLSR

from ..errors import InputError
from .trilinear import checked

MOST_COMPONENTS = 6
FOLDS = 5
TOLERANCE = 1.1
"""The fewest components are taken whose error is within this factor of the least."""


class Calibration(NamedTuple):
    model: CP_PLSR
    scales: tuple[float, float]
    """Of the windows and the amounts, since the solver's tolerances are absolute."""
    size: tuple[int, ...]
    components: int
    error: float
    """The root mean square error of cross-validation, in the amounts' unit."""

    def predict(self, windows: np.ndarray) -> np.ndarray:
        windows = checked(windows)
        if windows.shape[1:] != self.size:
            raise InputError(f"windows: calibrated on {self.size} pixels, not {windows.shape[1:]}")
        return self.model.predict(windows / self.scales[0]).ravel() * self.scales[1]


def _fitted(windows: np.ndarray, amounts: np.ndarray, components: int) -> CP_PLSR:
    model = CP_PLSR(components, tol=1e-6, random_state=0)
    with warnings.catch_warnings(action="ignore"):
        model.fit(windows, amounts[:, None])
    return model


def _error(windows: np.ndarray, amounts: np.ndarray, components: int) -> float:
    """Every fold spans the range of amounts."""
    folds, errors = np.argsort(np.argsort(amounts, kind="stable")) % FOLDS, []
    for fold in np.unique(folds):
        out = folds == fold
        try:
            model = _fitted(windows[~out], amounts[~out], components)
        except (np.linalg.LinAlgError, ValueError):
            return np.inf
        errors.extend(model.predict(windows[out]).ravel() - amounts[out])
    return float(np.nan_to_num(np.sqrt(np.mean(np.square(errors))), nan=np.inf))


def npls(windows: np.ndarray, amounts: np.ndarray, components: int | None = None) -> Calibration:
    """Calibrate on the (runs, rt1, rt2) windows of standards. They must show every interferent to be met."""
    windows, amounts = checked(windows), np.asarray(amounts, float)
    if amounts.shape != windows.shape[:1] or not np.isfinite(amounts).all():
        raise InputError(f"amounts: expected a finite number for each of the {len(windows)} windows")
    if len(amounts) < 3 or not np.ptp(amounts) or not np.ptp(windows, axis=0).any():
        raise InputError("N-PLS needs three or more standards that differ in amount and in signal")
    most = len(amounts) - -(-len(amounts) // FOLDS) - 1
    if components is not None and not 1 <= components <= most:
        raise InputError(f"components: {len(amounts)} standards allow 1 to {most}, not {components}")
    scales = float(windows.std()), float(amounts.std())
    windows, amounts = windows / scales[0], amounts / scales[1]
    counts = [components] if components else range(1, min(most, MOST_COMPONENTS) + 1)
    errors = {count: _error(windows, amounts, count) for count in counts}
    best = min(count for count in counts if errors[count] <= TOLERANCE * min(errors.values()))
    return Calibration(
        _fitted(windows, amounts, best), scales, windows.shape[1:], best, errors[best] * scales[1]
    )
