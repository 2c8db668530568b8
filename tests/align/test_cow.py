import numpy as np
import pytest
from align.plain_cow import drifting_runs, plain_cow
from shared_data import shared

from streamer.align import cow
from streamer.errors import InputError


@pytest.mark.parametrize(("segment", "slack", "reach"), [(20, 3, 300), (37, 5, 6), (8, 4, 5), (299, 2, 9)])
@pytest.mark.parametrize("baseline", [0, 1e6])
def test_equals_the_plain_algorithm(segment, slack, reach, baseline):
    trace, reference = drifting_runs(2, 300, seed=segment) + baseline
    expected = plain_cow(trace, reference, segment, slack, reach)
    np.testing.assert_allclose(cow.warp(trace, reference, segment, slack, reach), expected, rtol=0, atol=1e-6)


def test_real_runs_come_together():
    runs = np.load(shared("data/multiway/gaschrom.npz"))["X"]
    tuning = cow.tune(runs, segments=(40, 100), slacks=(1, 6), reach=100)
    assert cow.simplicity(runs) < 0.5 < 0.95 < tuning.simplicity
    assert tuning.peak_factor > 0.99
    assert tuning.reference == np.abs(np.corrcoef(runs)).prod(axis=1).argmax()
    singular = np.linalg.svd(tuning.warped / np.linalg.norm(tuning.warped), compute_uv=False)
    assert tuning.simplicity == pytest.approx((singular**4).sum())
    assert np.ptp(tuning.warped.argmax(axis=1)) <= 3 < np.ptp(runs.argmax(axis=1))


def test_the_search_leaves_the_grid():
    assert cow.search(lambda m, t: -((m - 37) ** 2) - (t - 6) ** 2, (10, 100), (1, 15)) == (37, 6)


def test_peak_factor():
    assert cow.peak_factor(np.ones((3, 4)), np.ones((3, 4)) * [[1], [1.5], [9]]) == pytest.approx(1.75 / 3)


def test_nothing_moves_against_a_flat_reference():
    trace = drifting_runs(1, 300)[0]
    np.testing.assert_array_equal(cow.warp(trace, np.full(300, 0.1), 20, 5), trace)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: cow.warp(np.ones(50), np.ones(60), 10, 2), "one length"),
        (lambda: cow.warp(np.full(50, np.nan), np.ones(50), 10, 2), "NaN"),
        (lambda: cow.warp(np.ones(50), np.ones(50), 10, 6), "slack"),
        (lambda: cow.tune(np.ones((1, 50))), "two or more"),
        (lambda: cow.tune(np.eye(3, 50), reference=3), "rows 0 to 2"),
        (lambda: cow.tune(np.eye(3, 6)), "no segment"),
    ],
)
def test_bad_input(call, cause):
    with pytest.raises(InputError, match=cause):
        call()
