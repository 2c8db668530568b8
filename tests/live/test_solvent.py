"""The solvent front, and the times that a method leaves out."""

import numpy as np
import pytest
from during import Trace

from streamer import LiveRun
from streamer.align.alignment import Alignment
from streamer.align.landmarks import ranked
from streamer.live.recorder import record
from streamer.live.settings import SignalSettings
from streamer.peaks import analytes, is_solvent
from streamer.qc.metrics import own_metrics
from streamer.quantify.groups import group_rows
from streamer.quantify.settings import Group
from streamer.timing import Timing


@pytest.fixture(scope="module")
def allergens():
    """Its first 20 minutes. The solvent elutes at 1.9 min, and a second one at 2.7 min."""
    trace = Trace.read("real/allergens.D", 5.0)
    return trace._replace(values=trace.values[:120_000])


def recorded(folder, trace, **peaks):
    timing = Timing(trace.rate_hz, trace.period_s, trace.start_s)
    return record(folder, [trace.values[:, None]], timing, None, SignalSettings(peaks=peaks))


def flagged_times_s(values, chunk, phase_s=0.0):
    live = LiveRun(100.0, 5.0, phase_s=phase_s)
    peaks = [peak for at in range(0, len(values), chunk) for peak in live.push(values[at : at + chunk])]
    return sorted(peak.rt1_s + peak.rt2_s for peak in peaks + live.finish() if "solvent" in peak.flags)


def test_the_front_is_flagged_and_counts_nowhere(allergens, tmp_path):
    run = recorded(tmp_path, allergens)
    solvent = is_solvent(run.peaks)
    assert solvent[np.argsort(-run.peaks["volume"])[:8]].all()
    assert np.all((run.peaks["rt1_s"][solvent] > 95) & (run.peaks["rt1_s"][solvent] < 175))
    assert not solvent[ranked(run)].any()
    total = analytes(run.peaks)["volume"].sum()
    assert total < 0.01 * run.peaks["volume"].sum()
    assert own_metrics(run)["total_volume"] == pytest.approx(total)
    everything = Group(name="all", polygon=[(0, 0), (1200, 0), (1200, 5), (0, 5)])
    assert total < group_rows([everything], run, Alignment(), None)[0]["volume"] < 2 * total


def test_neither_chunks_nor_phase_change_the_flags(allergens):
    values = allergens.values[:30_000]
    whole = flagged_times_s(values, len(values))
    assert len(whole) >= 8
    assert flagged_times_s(values, 37) == whole
    assert flagged_times_s(values, 1000, phase_s=2.3) == pytest.approx(whole)


@pytest.mark.parametrize("start_s", [125, 200])
def test_a_run_that_starts_after_its_solvent_has_none(allergens, start_s):
    values = allergens.values[100 * start_s :]
    assert [each for each in flagged_times_s(values, len(values)) if each + start_s > 175] == []


@pytest.mark.parametrize("step", [0.0, 1e4])
def test_a_huge_first_analyte_is_no_solvent_even_after_a_step_in_the_baseline(step):
    time_s = np.arange(30_000) / 100
    peak = 1e7 * np.exp(-0.5 * ((time_s - 122) / 4) ** 2 - 0.5 * ((time_s % 5 - 2) / 0.1) ** 2)
    values = 100 + peak + step * (time_s >= 100) + np.random.default_rng(0).normal(size=len(time_s))
    live = LiveRun(100.0, 5.0)
    peaks = live.push(values) + live.finish()
    assert max(each.height for each in peaks) > 5e6
    assert not any("solvent" in each.flags for each in peaks)


@pytest.mark.parametrize(
    "run",
    [
        ("heavy_background/1testdata.csv", 4.0, 25.25),
        ("cultures/MylAd5.csv", 5.0, 20.0),
        ("ten_days/day00.csv", 3.0, 100.0),
        ("tof_tic/08GB.cdf", 5.0),
        ("tea_lcxlc/tea_tic.csv", 60.0),
    ],
    ids=lambda run: run[0],
)
def test_real_runs_without_a_front(run, tmp_path):
    assert not len(recorded(tmp_path, Trace.read(f"real/{run[0]}", *run[1:])).solvent_s)


def test_a_window_is_left_out_and_the_rest_unchanged(allergens, tmp_path):
    whole = recorded(tmp_path / "whole", allergens)
    cut = recorded(tmp_path / "cut", allergens, leave_out_s=[[600, 900]])
    times_s = whole.peaks["rt1_s"] + whole.peaks["rt2_s"]
    outside = (times_s < 600) | (times_s >= 900)
    assert not outside.all()
    np.testing.assert_array_equal(cut.peaks["volume"], whole.peaks["volume"][outside])
    np.testing.assert_array_equal(cut.outlines, whole.outlines[outside])
    inside = Group(name="inside", polygon=[(650, 0), (850, 0), (850, 5), (650, 5)])
    assert group_rows([inside], cut, Alignment(), None)[0]["volume"] == 0
    with pytest.raises(ValueError, match="must end after it starts"):
        SignalSettings(peaks={"leave_out_s": [[900, 600]]})
