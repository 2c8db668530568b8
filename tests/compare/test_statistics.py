import numpy as np
import pytest
from scipy import stats
from scipy.spatial.distance import pdist

from streamer.compare import maps, regression
from streamer.compare.fisher import fisher_ratios
from streamer.compare.labels import Labels
from streamer.compare.prepare import replicate_rsd, scaler


def classes(values, units=None):
    values = np.array(values)
    return Labels(
        values, np.arange(len(values)) if units is None else units, tuple("abc"[: values.max() + 1])
    )


def noise(*shape, seed=0):
    return np.random.default_rng(seed).normal(size=shape)


def test_the_fisher_ratio_is_that_of_anova_under_true_and_shuffled_labels():
    values, labels = 50 + noise(10, 30), classes([0, 0, 0, 1, 1, 1, 1, 2, 2, 2])
    ratios, null = fisher_ratios(values, np.zeros(30), labels)

    def anova(labelling):
        return stats.f_oneway(*(values[labelling == each] for each in range(3))).statistic

    assert ratios == pytest.approx(anova(labels.values), rel=1e-3)
    assert null[:5] == pytest.approx([anova(each).max() for each in labels.shuffles[:5]], rel=1e-3)


def test_replicates_are_shuffled_and_held_out_together():
    labels = classes([0] * 6 + [1] * 6, units=np.arange(12) // 2)
    assert len(labels.shuffles) == 9
    assert (labels.shuffles[:, ::2] == labels.shuffles[:, 1::2]).all()
    assert not any(set(labels.units[training]) & set(labels.units[test]) for training, test in labels.folds())


def test_rsd_is_pooled_over_the_sets():
    volumes = np.array([[9.0, 0], [11, 0], [98, 0], [102, 0]])
    rsd = replicate_rsd(volumes, [np.array([0, 1]), np.array([2, 3])])
    assert rsd[0] == pytest.approx(100 * np.sqrt((0.02 + 0.0008) / 2))
    assert np.isnan(rsd[1])


def test_t2_and_q_each_find_their_kind_of_outlier():
    scores, loadings = noise(40, 8), noise(8, 60, seed=1)
    scores[3] *= 6
    values = scores @ loadings + 0.1 * noise(40, 60, seed=2)
    values[7] += 0.5 * noise(60, seed=3)
    pca = maps.principal_components(scaler(values, "centre")(values))
    assert np.flatnonzero(pca.t2 > pca.t2_limit).tolist() == [3]
    assert np.flatnonzero(pca.q > pca.q_limit).tolist() == [7]


def test_scaling_keeps_the_distances_between_images():
    images = np.abs(noise(3, 5, 4))
    unit = images.reshape(3, -1) / np.linalg.norm(images, axis=(1, 2))[:, None]
    assert pdist(maps.correlation_map(images)[1]) == pytest.approx(pdist(unit))


def test_projection_pursuit_finds_groups_that_the_first_components_hide():
    groups = np.arange(60) % 2
    scores = np.column_stack((9 * noise(60, 3), groups + 0.1 * noise(60, seed=1)))
    assert abs(np.corrcoef(maps.projection_pursuit(scores)[:, 0], groups)[0, 1]) > 0.9


def test_pcda_tells_real_classes_from_arbitrary_ones():
    labels, values = classes(np.arange(18) % 3), noise(18, 80)
    assert maps.pcda(values, labels, "auto").p_value > 0.05
    real = maps.pcda(values + 2 * noise(3, 80, seed=1)[labels.values], labels, "auto")
    assert real.p_value < 0.01
    assert (real.predicted == labels.values).all()


def test_uve_keeps_what_informs_and_learns_nothing_from_noise():
    labels, values = Labels(noise(24, seed=5), np.arange(24)), noise(24, 400)
    assert regression.cross_validated(regression.pls, values, labels, "auto", select=True).q2 < 0.2
    values[:, :10] += 3 * labels.values[:, None]
    selected = regression.cross_validated(regression.pls, values, labels, "auto", select=True)
    assert selected.q2 > 0.85
    assert np.count_nonzero(selected.weights[:10]) >= 8
    assert np.count_nonzero(selected.weights[10:]) < 20


def test_variance_is_partitioned_into_unique_and_common_parts():
    a, b, c, d = np.linalg.qr(np.column_stack((np.ones(20), noise(20, 4))))[0].T[1:]
    parts = regression.partition({"one": a + b, "same": a + b, "other": c}, a + b + c + d)
    assert parts["one"] == pytest.approx((0, 50, 50), abs=1e-6)
    assert parts["other"] == pytest.approx((25, 0, 75), abs=1e-6)
