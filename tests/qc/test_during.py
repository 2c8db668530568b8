"""Alerts that are raised before the run ends."""

import numpy as np
import pytest
from during import Trace, WatchedLab
from harness import RawFeed, eventually, rules, serving
from sequences import DESIGN

from streamer.simulate import Conditions, SimulatedRun
from streamer.simulate.sequence import FAULTS

PERIOD = {"period_s": DESIGN.period_s}
HEALTHY = Trace(SimulatedRun(DESIGN, Conditions(seed=5)).scans(), DESIGN.rate_hz, DESIGN.period_s, 0.0)
HALF = len(HEALTHY.values) // 2


@pytest.fixture
def lab(tmp_path):
    lab = WatchedLab(tmp_path, modulation=PERIOD)
    lab.reference = lab.inject("qc")
    return lab


def faulty(fault):
    return Conditions(seed=9, **FAULTS[fault].change(0, DESIGN.period_s))


@pytest.mark.parametrize(
    ("fault", "name", "rule"),
    [
        ("missed_injection", "qc", "missed_injection"),
        ("missed_injection", "diesel", "missed_injection"),
        ("modulator_off", "qc", "modulation"),
        ("modulator_off", "diesel", "modulation"),
        ("response", "qc", "response"),
        ("baseline", "qc", "baseline"),
    ],
)
def test_a_fault_is_raised_within_a_third_of_the_references_peaks(lab, fault, name, rule):
    run = lab.inject(name, faulty(fault))
    assert lab.during(run).keys() == rules(run).keys() == {rule}
    assert lab.share_of_peaks(lab.reference, run["alerts"][0]["at_s"]) <= 1 / 3


def test_a_high_baseline_is_raised_though_it_does_not_climb(lab):
    run = lab.trace("qc", HEALTHY._replace(values=HEALTHY.values + 1000 * DESIGN.noise))
    assert lab.share_of_peaks(lab.reference, lab.during(run)["baseline"]) <= 1 / 3


@pytest.mark.parametrize("death", ["zero", "stuck", "missing", "electronic noise"])
def test_a_dead_signal_is_raised_within_ten_modulations(lab, death):
    values = HEALTHY.values.copy()
    hiss = np.random.default_rng(0).normal(0, 0.2 * DESIGN.noise, len(values) - HALF)
    values[HALF:] = {"zero": 0, "stuck": values[HALF], "missing": np.nan, "electronic noise": hiss}[death]
    raised = lab.during(lab.trace("qc", HEALTHY._replace(values=values)))
    assert raised.keys() == {"signal_gap"}
    assert 0 < raised["signal_gap"] - HALF / DESIGN.rate_hz <= 10 * DESIGN.period_s


def test_a_gap_that_the_reference_has_too_is_planned(tmp_path):
    lab = WatchedLab(tmp_path, modulation=PERIOD)
    lab.inject("qc", Conditions(dropout=(0.0, 0.1)))
    run = lab.inject("qc", Conditions(seed=1, dropout=(0.0, 0.11)))
    assert run["reference"] == "qc" and lab.during(run) == {}


def test_blanks_and_other_samples_raise_nothing(lab):
    runs = [
        lab.inject("blank", Conditions(seed=1, response=0.0, solvent=0.0)),
        lab.inject("std_low", Conditions(seed=2, response=0.005)),
        lab.inject("diesel", Conditions(seed=3, exchanged=0.8, response=0.2, peak_scatter=1.0, solvent=5.0)),
        lab.inject("pure", Conditions(seed=4), DESIGN.model_copy(update={"compounds": 2})),
        lab.inject("qc", Conditions(seed=5, response=0.9, peak_scatter=0.3)),
    ]
    assert [lab.during(run) for run in runs] == [{}] * len(runs)


def test_response_is_held_against_the_first_qc_run(tmp_path):
    lab = WatchedLab(tmp_path, modulation=PERIOD)
    lab.inject("std_high", Conditions(response=5))
    runs = [lab.inject("qc", Conditions(seed=n, response=each)) for n, each in enumerate((1, 1, 0.6))]
    assert [list(lab.during(run)) for run in runs] == [[], [], ["response"]]


def test_a_real_trace_is_alerted_early_if_warped_and_never_for_noise(tmp_path):
    trace = Trace.read("real/heavy_background/1testdata.csv", 4.0, 25.25)
    lab = WatchedLab(tmp_path, modulation={"period_s": 4.0})
    lab.trace("qc", trace)
    assert lab.during(lab.trace("qc", trace.noisy(1))) == {}
    run = lab.trace("qc", trace.warped(shift2_s=0.2).noisy(2))
    assert lab.share_of_peaks(run, lab.during(run)["retention_drift"]) <= 1 / 3


def test_replicates_under_an_exports_threshold_are_no_dead_signal(tmp_path):
    lab = WatchedLab(tmp_path, modulation={"period_s": 5.0})
    lab.trace("first", Trace.read("real/cultures/BcoAd5.csv", 5.0, 20.0))
    assert lab.during(lab.trace("qc", Trace.read("real/cultures/BcoDd5.csv", 5.0, 20.0))) == {}


def test_the_service_tells_in_mid_run_and_withdraws_what_the_whole_run_disproves(tmp_path):
    (tmp_path / "method.toml").write_text("[deconvolution]\nenabled = false\n")
    empty = SimulatedRun(DESIGN, faulty("missed_injection")).scans()
    late_starter = np.concatenate([empty[:HALF], HEALTHY.values[HALF:]])
    start = {"rate_hz": DESIGN.rate_hz, **PERIOD}
    with serving(tmp_path / "out", "--method", tmp_path / "method.toml") as served:
        RawFeed(served.feed, "gc1", "first").whole(HEALTHY.values, **start)
        served.result("first", "gc1")
        feed = RawFeed(served.feed, "gc1", "heavy")
        feed.start(**start)
        feed.scans(late_starter, 0, HALF)
        (alert,) = eventually(lambda: served.get("/api/alerts"))
        assert (alert["run"], alert["rule"]) == ("heavy", "missed_injection")
        feed.scans(late_starter, HALF, len(late_starter))
        feed.send("stop", scans=len(late_starter))
        assert served.result("heavy", "gc1")["alerts"] == served.get("/api/alerts") == []
        assert served.get("/api/instruments")[0]["open_alerts"] == []
