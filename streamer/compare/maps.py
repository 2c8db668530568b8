"""Maps of the runs: PCA, multidimensional scaling, projection pursuit and PCDA."""

import warnings
from typing import NamedTuple

import numpy as np
from scipy import stats
from sklearn.decomposition import PCA, FastICA, KernelPCA
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis

from .labels import Labels, p_values
from .prepare import Scaling, scaler

CONFIDENCE = 0.99
MOST_COMPONENTS = 8
PURSUIT_STARTS = 10


class Components(NamedTuple):
    scores: np.ndarray
    loadings: np.ndarray
    """(components, compounds)"""
    explained: np.ndarray
    t2: np.ndarray
    q: np.ndarray
    t2_limit: float
    q_limit: float

    @property
    def outliers(self) -> np.ndarray:
        return (self.t2 > self.t2_limit) | (self.q > self.q_limit)


class Discriminant(NamedTuple):
    scores: np.ndarray
    loadings: np.ndarray
    components: int
    separation: float
    """The between- over the within-class sum of squares of the scores."""
    null: np.ndarray
    p_value: float
    predicted: np.ndarray
    """Each run's class, by a model that has not seen it."""


def _pca(values: np.ndarray, most: int) -> PCA:
    rank = np.linalg.matrix_rank(values @ values.T, hermitian=True)
    return PCA(max(min(most, rank), 1), svd_solver="full").fit(values)


def _few(runs: int) -> int:
    """With more components than this, any grouping of the runs can be found."""
    return int(np.clip(runs // 4, 2, MOST_COMPONENTS))


def principal_components(scaled: np.ndarray) -> Components:
    """The limits are those for the runs that made the model: a beta distribution for T², Box's for Q."""
    runs = len(scaled)
    model = _pca(scaled, _few(runs))
    scores, count = model.transform(scaled), model.n_components_
    t2 = (scores**2 / model.explained_variance_).sum(axis=1)
    q = ((scaled - model.inverse_transform(scores)) ** 2).sum(axis=1)
    t2_limit = q_limit = np.inf
    if runs > count + 1:
        t2_limit = (runs - 1) ** 2 / runs * stats.beta.ppf(CONFIDENCE, count / 2, (runs - count - 1) / 2)
    if q.std() > 1e-9 * (scaled**2).sum() / runs:
        q_limit = q.var() / (2 * q.mean()) * stats.chi2.ppf(CONFIDENCE, 2 * q.mean() ** 2 / q.var())
    return Components(scores, model.components_, model.explained_variance_ratio_, t2, q, t2_limit, q_limit)


def correlation_map(images: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The inner-product correlations r, and the classical scaling of the distances √(2 − 2r)."""
    flat = images.reshape(len(images), -1)
    products = flat @ flat.T
    norms = np.sqrt(np.maximum(np.diag(products), 1e-300))
    correlations = products / norms / norms[:, None]
    return correlations, KernelPCA(2, kernel="precomputed", eigen_solver="dense").fit_transform(correlations)


def projection_pursuit(scores: np.ndarray) -> np.ndarray:
    """The two directions among principal components with the least kurtosis: where runs fall into groups."""
    with warnings.catch_warnings(action="ignore"):
        tries = [
            FastICA(algorithm="deflation", fun="cube", random_state=seed).fit_transform(scores)
            for seed in range(PURSUIT_STARTS)
        ]
    best = min(tries, key=lambda each: stats.kurtosis(each).min())
    return best[:, np.argsort(stats.kurtosis(best))[:2]]


def pcda(volumes: np.ndarray, labels: Labels, scaling: Scaling) -> Discriminant:
    def fitted(runs: np.ndarray) -> tuple[PCA, LinearDiscriminantAnalysis, np.ndarray]:
        scaled = scaler(volumes[runs], scaling)(volumes)
        freedom = len(runs) - len(labels.classes)
        pca = _pca(scaled[runs], min(max(_few(len(labels.values)), len(labels.classes) - 1), freedom))
        scores = pca.transform(scaled)
        # A little shrinkage keeps classes without any scatter solvable.
        lda = LinearDiscriminantAnalysis(solver="eigen", shrinkage=1e-6)
        return pca, lda.fit(scores[runs] + jitter[runs, : scores.shape[1]], labels.values[runs]), scores

    jitter = np.random.default_rng(0).normal(0, 1e-6, (len(volumes), len(volumes)))
    predicted = np.zeros_like(labels.values)
    with warnings.catch_warnings(action="ignore"):
        for training, test in labels.folds():
            _, lda, scores = fitted(training)
            predicted[test] = lda.predict(scores[test])
        pca, lda, scores = fitted(np.arange(len(volumes)))
    whitened = scores / np.linalg.norm(scores, axis=0)

    def separation(values: np.ndarray) -> float:
        shares = np.linalg.svd(labels.basis(values).T @ whitened, compute_uv=False) ** 2
        return float((shares / np.maximum(1 - shares, 1e-12)).sum())

    observed, null = separation(labels.values), np.array([separation(each) for each in labels.shuffles])
    discriminants = lda.transform(scores)
    loadings = lda.scalings_[:, : discriminants.shape[1]].T @ pca.components_
    p_value = float(p_values(np.array(observed), null))
    return Discriminant(discriminants, loadings, pca.n_components_, observed, null, p_value, predicted)
