import numpy as np
import pytest
from scipy.signal import lfilter
from sklearn.decomposition import PCA

from streamer.qc.charts import ChartLimits, chart, westgard
from streamer.qc.drift import trend_alert
from streamer.qc.outlier import distance
from streamer.qc.settings import RetentionDrift, RetentionTrend

LIMITS = ChartLimits(mean=10, sd=2, runs=10, since="", until="")


@pytest.mark.parametrize(
    ("scores", "broken"),
    [
        ([0, 2.9], []),
        ([0, -3.1], ["1-3s"]),
        ([2.1, 2.2], ["2-2s"]),
        ([2.1, -2.2], ["R-4s"]),
        ([0, -1.1, -1.2, -1.3, -1.4], ["4-1s"]),
        ([0.1] * 10, ["10-x"]),
        ([-0.1] + [0.1] * 9, []),
    ],
)
def test_westgard_rules(scores, broken):
    assert westgard(scores) == broken


def test_ewma_and_cusum_follow_their_definitions():
    values = np.random.default_rng(0).normal(11, 2, 40)
    points, scores = chart(values, LIMITS), (values - 10) / 2
    assert [point.ewma for point in points] == pytest.approx(10 + lfilter([0.2], [1, -0.8], values - 10))
    walk = np.cumsum(np.append(0, scores - 0.5))
    assert [point.cusum_high for point in points] == pytest.approx((walk - np.minimum.accumulate(walk))[1:])
    assert ["CUSUM" in point.signals for point in chart([13] * 6, LIMITS)] == [False] * 5 + [True]


def test_t2_and_q_agree_with_scikit_learn():
    rng = np.random.default_rng(1)
    baseline, row = rng.normal(0, 0.02, (12, 40)), rng.normal(0, 0.1, 40)
    model, found = PCA(2).fit(baseline), distance(baseline, row)
    scores = model.transform([row])
    assert found.t2 == pytest.approx(np.sum(scores**2 / model.explained_variance_))
    assert found.q == pytest.approx(np.sum((row - model.inverse_transform(scores)) ** 2))
    assert found.q > found.q_limit > max(distance(baseline, rng.normal(0, 0.02, 40)).q for _ in range(20))


def test_scatter_alone_is_seldom_a_trend():
    rng, alarms = np.random.default_rng(2), 0
    for _ in range(100):
        shifts_s = rng.normal(0, [0.08 * 6, 0.003 * 0.9 * 6], (50, 2))
        shifts_s -= shifts_s[0]
        alarms += any(trend_alert(shifts_s[1:n], 6, RetentionDrift(), RetentionTrend()) for n in range(2, 51))
    assert alarms <= 3
