import numpy as np
import pytest

from streamer.simulate import Conditions, Design, SimulatedRun, run
from streamer.simulate.run import FID_OFFSET

LONE = Design(compounds=1, rate_hz=500, duration_s=900, wrapped=0, streaks=0, bleed=0, solvent=0).ideal()


def folded(design=LONE, response=1.0, **changes):
    """The signal without noise, in noise levels, a row for each modulation; and the truth."""
    design = design.model_copy(update=changes)
    simulated = SimulatedRun(design, Conditions(noise=1e-9, response=response))
    signal = simulated.scans() / design.noise - FID_OFFSET
    return signal.reshape(-1, round(design.period_s * design.rate_hz)), simulated.truth


def front_over_back(row):
    above = np.flatnonzero(row > 0.1 * row.max())
    return (row.argmax() - above[0]) / (above[-1] - row.argmax())


@pytest.mark.parametrize("seed", range(4))
def test_truth_is_what_an_overloaded_tailing_peak_holds(seed):
    image, (truth,) = folded(seed=seed, overload=1.5, active=seed % 2, snr_range=(3000, 9000))
    starts_s = np.arange(len(image)) * LONE.period_s
    assert image.sum() * LONE.noise / LONE.rate_hz == pytest.approx(truth["volume"], rel=1e-3)
    assert image.max() == pytest.approx(truth["snr"] * 1e-9, rel=3e-3)
    apex_s = np.interp(truth["rt1_s"], starts_s, image.argmax(axis=1) / LONE.rate_hz)
    assert apex_s == pytest.approx(truth["rt2_s"], abs=0.003)
    # A long tail may cross the seam, so each modulation is counted from just before the peak.
    shifted = np.roll(image, -round((truth["rt2_s"] - 0.12 * LONE.period_s) * LONE.rate_hz))
    assert np.average(starts_s, weights=shifted.sum(axis=1)) == pytest.approx(truth["rt1_s"], abs=0.05)


def test_the_tallest_slice_fronts_and_moves_most():
    image, (truth,) = folded(overload=1.5, skew=0.0, tailing=0.0, snr_range=(5000, 5001))
    tallest = image.max(axis=1).argmax()
    top, flank = image[tallest], image[tallest + 2]
    assert front_over_back(top) > 1.4
    assert front_over_back(flank) == pytest.approx(1, abs=0.15)
    assert (top.argmax() - flank.argmax()) / LONE.rate_hz > 0.7 * truth["sigma2_s"]


def test_active_compounds_tail_in_both_dimensions_and_keep_their_volume():
    plain, (before,) = folded(skew=0.0)
    active, (after,) = folded(skew=0.0, active=1.0)
    row, column = np.unravel_index(plain.argmax(), plain.shape)
    later = column + round(8 * before["sigma2_s"] * LONE.rate_hz)
    for place in ((row + 5, column), (row, later)):
        assert plain[place] / plain.max() < 1e-4
        assert active[place] / active.max() > 1e-3
    assert after["volume"] == pytest.approx(before["volume"], rel=1e-3)


def test_only_some_compounds_are_active():
    delays_s = SimulatedRun(Design()).truth["rt1_s"] - SimulatedRun(Design(active=0)).truth["rt1_s"]
    assert 0.1 < np.mean(delays_s > 0.1) < 0.3


def test_faint_streaks_are_many_and_stay_in_a_blank():
    without, _ = folded(response=0.0, streaks=1, rate_hz=100)
    image, _ = folded(response=0.0, streaks=1, rate_hz=100, faint_streaks=24)
    row = (image - without)[120]
    assert np.sum((row[1:-1] > np.maximum(row[:-2], row[2:])) & (row[1:-1] > 1)) >= 8
    assert row.max() < 100


def test_bands_are_broad_and_scale_with_the_sample():
    bands = folded(unresolved_bands=1)[0] - folded()[0]
    assert 10 < bands.max() < 75
    assert np.mean(bands.max(axis=0) > bands.max() / 2) > 0.05
    assert np.abs(folded(response=0.0, unresolved_bands=1)[0]).max() < 1e-6


def test_the_signal_does_not_depend_on_its_chunks(monkeypatch):
    design = Design(duration_s=300, compounds=30, active=0.5)
    whole, _ = folded(design)
    monkeypatch.setattr(run, "VALUES_PER_CHUNK", 1777)
    assert np.abs(folded(design)[0] - whole).max() < 1e-6
