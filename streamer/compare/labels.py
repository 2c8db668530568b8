"""What is known of the runs, and the ways of shuffling and splitting it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from sklearn.model_selection import PredefinedSplit

PERMUTATIONS = 999
FOLDS = 6


@dataclass(frozen=True)
class Labels:
    values: np.ndarray
    """For each run the number of its class, or its property."""
    units: np.ndarray
    """Runs with one number are replicates. They are shuffled together and held out together."""
    classes: tuple[str, ...] = ()
    """Empty for a property."""

    def __getitem__(self, runs: np.ndarray) -> "Labels":
        return Labels(self.values[runs], self.units[runs], self.classes)

    @cached_property
    def _by_unit(self) -> tuple[np.ndarray, np.ndarray]:
        _, first, unit = np.unique(self.units, return_index=True, return_inverse=True)
        return self.values[first], unit

    @cached_property
    def shuffles(self) -> np.ndarray:
        """(shuffles, runs): other labellings, all different, and none the true one under other names."""
        values, unit = self._by_unit
        rng = np.random.default_rng(0)

        def pattern(labelling: np.ndarray) -> bytes:
            if not self.classes:
                return labelling.tobytes()
            _, first, inverse = np.unique(labelling, return_index=True, return_inverse=True)
            return first[inverse].tobytes()

        found = {pattern(values): values}
        for _ in range(6 * PERMUTATIONS):
            shuffled = rng.permutation(values)
            found.setdefault(pattern(shuffled), shuffled)
            if len(found) > PERMUTATIONS:
                break
        return np.array(list(found.values()))[1:, unit]

    def basis(self, values: np.ndarray) -> np.ndarray:
        """Orthonormal columns, without the mean, that span what a labelling can explain."""
        design = values[:, None] == np.arange(1, len(self.classes)) if self.classes else values[:, None]
        return np.linalg.qr(design - design.mean(axis=0))[0]

    def folds(self, most: int = FOLDS) -> list[tuple[np.ndarray, np.ndarray]]:
        """Training and test runs. Each fold spans the classes, or the property's range."""
        values, unit = self._by_unit
        ranks = np.argsort(np.argsort(values, kind="stable"))
        return list(PredefinedSplit((ranks % most)[unit]).split())


def p_values(observed: np.ndarray, null: np.ndarray) -> np.ndarray:
    as_large = len(null) - np.searchsorted(np.sort(null), observed * (1 - 1e-5))
    return (1 + as_large) / (1 + len(null))
