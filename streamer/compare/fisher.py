"""The tile-based Fisher ratio, with a threshold from permuted labels."""

from dataclasses import dataclass

import numpy as np

from .labels import Labels, p_values
from .tiles import Tiles

LEVELS = (0.01, 0.05)
"""The chance of any false hit in the whole list: the first that the number of runs allows."""
LEAST_EXPLAINED = 0.3
VARIABLES_AT_ONCE = 2048


@dataclass(frozen=True)
class Hits:
    """One for each compound that accounts for a tile, best first."""

    compounds: np.ndarray
    f_ratios: np.ndarray
    p_values: np.ndarray
    """Against the largest ratio of each shuffle, so they allow for the number of tiles."""
    channels: np.ndarray
    null: np.ndarray
    """The largest ratio of each shuffle."""

    @property
    def level(self) -> float | None:
        return next((level for level in LEVELS if level * (len(self.null) + 1) >= 1), None)

    @property
    def threshold(self) -> float | None:
        if self.level is None:
            return None
        return float(np.sort(self.null)[-int(self.level * (len(self.null) + 1))])

    @property
    def significant(self) -> np.ndarray:
        return self.p_values <= (self.level or 0)


def fisher_ratios(values: np.ndarray, floors: np.ndarray, labels: Labels) -> tuple[np.ndarray, np.ndarray]:
    """Each variable's between- over (within-class variance + floor), and the largest under each shuffle.

    For a property, "between" is what a straight line explains.
    """
    bases = np.array([labels.basis(each).T for each in (labels.values, *labels.shuffles)], np.float32)
    count, between, runs = bases.shape
    within = runs - between - 1
    explained, null = np.zeros(values.shape[1]), np.zeros(count - 1)
    for first in range(0, values.shape[1], VARIABLES_AT_ONCE):
        part = slice(first, first + VARIABLES_AT_ONCE)
        centred = values[:, part] - values[:, part].mean(axis=0, dtype=float)
        # The ratio rises with the explained share of this total, which no shuffle changes.
        centred /= np.sqrt((centred**2).sum(axis=0) + within * floors[part] + 1e-300)
        shares = (bases.reshape(-1, runs) @ centred.astype(np.float32)).reshape(count, between, -1)
        shares = np.einsum("sbv,sbv->sv", shares, shares)
        explained[part], null = shares[0], np.maximum(null, shares[1:].max(axis=1))
    ratios = [within / between * share / np.maximum(1 - share, 1e-7) for share in (explained, null)]
    return ratios[0], ratios[1]


def find_hits(tiles: Tiles, runs: np.ndarray, volumes: np.ndarray, kept: np.ndarray, labels: Labels) -> Hits:
    """A tile's ratio goes to the compound that makes most of its difference; a compound keeps its best."""
    values, basis = tiles.values[runs], labels.basis(labels.values)
    ratios, null = fisher_ratios(values, tiles.floors, labels)
    of_tiles, of_compounds = basis.T.astype(np.float32) @ values, basis.T @ volumes[runs]
    pairs = tiles.shares.tocoo()
    explained = pairs.data * (of_tiles[:, pairs.row] * of_compounds[:, pairs.col]).sum(axis=0)
    explained /= (of_tiles.astype(float) ** 2).sum(axis=0)[pairs.row] + 1e-300

    order = np.lexsort((-explained, pairs.row))
    owners = order[np.unique(pairs.row[order], return_index=True)[1]]
    owners = owners[(explained[owners] >= LEAST_EXPLAINED) & kept[pairs.col[owners]]]
    owners = owners[np.argsort(-ratios[pairs.row[owners]], kind="stable")]
    best = owners[np.sort(np.unique(pairs.col[owners], return_index=True)[1])]
    # Deconvolution may split a compound in some runs. Parts that change alike are one hit.
    compounds = pairs.col[best]
    better, worse = tiles.twins[compounds][:, compounds].nonzero()
    alike = (of_compounds[:, compounds[better]] * of_compounds[:, compounds[worse]]).sum(axis=0) > 0
    best = np.delete(best, worse[alike & (better < worse)])
    tile = pairs.row[best]
    return Hits(pairs.col[best], ratios[tile], p_values(ratios[tile], null), tiles.channels[tile], null)
