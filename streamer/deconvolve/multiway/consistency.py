"""Core consistency (Bro and Kiers, J. Chemometrics 2003), for models of one run and across runs."""

from collections.abc import Sequence

import numpy as np


def core_consistency(cube: np.ndarray, loadings: Sequence[np.ndarray]) -> float:
    """1 if the components do not interact, near or below 0 if there are too many.

    `loadings` has a (length, components) matrix for each axis of `cube`.
    """
    rank = loadings[0].shape[1]
    core = np.einsum("ai,bj,ck,ijk->abc", *map(np.linalg.pinv, loadings), cube, optimize=True)
    core[np.diag_indices(rank, 3)] -= 1
    return float(1 - (core**2).sum() / rank)
