"""What a chemist tries first: the same real injection, changed in ways that should not matter."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from benchmarks.peak_cases import live_table, real_run, repeatability, scaled_ratios, with_known_peaks
from shared_data import scorer, shared

# Fewer strong peaks than these would mean that the rest had been dropped to make them repeat.
STRONG_PEAKS = {
    "allergens.D": 325,
    "tof_tic/08GB.cdf": 27,
    "ms_pair/Test_target_chromatogram.cdf": 184,
    "heavy_background/1testdata.csv": 181,
    "cultures/BcoAd5.csv": 173,
    "ten_days/day00.csv": 79,
}


@cache
def trace(name):
    shared(f"data/real/{name}")
    return real_run(name)


@pytest.mark.parametrize("name", STRONG_PEAKS)
def test_volumes_repeat_under_noise_and_a_late_start(name):
    score = repeatability(*trace(name))
    assert score["strong"] >= STRONG_PEAKS[name]
    assert score["repeat"] >= 0.95
    assert score["rsd_median"] < 0.01


def test_a_hundredth_of_the_noise_changes_next_to_nothing():
    assert repeatability(*trace("allergens.D"), noise_share=0.01)["repeat"] >= 0.99


@pytest.mark.parametrize("name", STRONG_PEAKS)
def test_the_phase_changes_no_measure(name):
    total, timing = trace(name)
    first, moved = (live_table(total, replace(timing, phase_s=phase_s)) for phase_s in (0.0, 1.234))
    for column in ("volume", "height", "width1_s", "width2_s"):
        np.testing.assert_array_equal(first[column], moved[column])


@pytest.mark.parametrize("name", STRONG_PEAKS)
def test_a_weaker_injection_gives_volumes_in_proportion(name):
    assert np.median(np.abs(scaled_ratios(*trace(name), 0.3) - 1)) < 0.03


@pytest.mark.parametrize("name", ["allergens.D", "heavy_background/7Unknown.csv"])
def test_added_peaks_are_found_with_their_volumes(name):
    total, timing = trace(name)
    signal, truth = with_known_peaks(total, timing, seed=0)
    peaks = live_table(signal, timing)
    found = scorer("score_peaks").pair(truth, peaks, timing.period_s)
    assert np.mean(found >= 0) >= 0.96
    assert np.median(np.abs(peaks["volume"][found] / truth["volume"] - 1)) < 0.04


def test_tea_gives_caffeine_on_the_seam_and_its_small_peaks_but_no_ridge():
    peaks = live_table(*trace("tea_lcxlc/tea_tic.csv"))
    caffeine = peaks[peaks["height"].argmax()]
    assert (caffeine["height"], caffeine["width2_s"]) == pytest.approx((1.45e6, 2.45), rel=0.03)
    assert {50, 53} <= set(np.round(peaks["rt1_s"] / 60))
    assert not np.any((peaks["rt2_s"] > 20) & (peaks["rt2_s"] < 45))
