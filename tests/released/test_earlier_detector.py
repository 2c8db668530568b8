"""A series that an earlier detector began raises no false alert.

The release's own kernels take a minute to compile. So its runs are made here in its stored form, and
differ from today's as its own do, only more. test_results_folder.py has runs that it wrote itself.
"""

from dataclasses import replace

import numpy as np
from during import Trace, WatchedLab

from streamer.chromatogram import TABLES_FILE
from streamer.live.recorder import Recorder
from streamer.live.settings import SignalSettings
from streamer.peaks import Flag, analytes
from streamer.timing import Timing

FINISH = Recorder.finish


def finish_as_released(recorder):
    run = FINISH(recorder)
    peaks = run.peaks[run.peaks["snr"] > np.median(run.peaks["snr"])]
    peaks["flags"] &= ~Flag.SOLVENT
    peaks["volume"] *= 0.6
    peaks["tailing"] *= 0.5
    run = replace(run, peaks=peaks, outlines=None, solvent_s=np.zeros((0, 2)))
    run.save()
    return run


def test_reference_first_qc_norms_and_recoveries(tmp_path, monkeypatch):
    trace = Trace.read("real/allergens.D", 5.0)
    trace = trace._replace(values=trace.values[:200_000])
    recorder = Recorder(
        tmp_path / "probe", Timing(trace.rate_hz, trace.period_s, trace.start_s), None, SignalSettings()
    )
    recorder.push(trace.values[:, None])
    peaks = analytes(recorder.finish().peaks)
    largest = peaks[peaks["volume"].argmax()]
    target = {"name": "largest", "rt1_s": largest["rt1_s"], "rt2_s": largest["rt2_s"]}
    lab = WatchedLab(
        tmp_path / "out", modulation={"period_s": 5.0}, targets=[target], qc={"baseline_runs": 5}
    )
    noise = np.random.default_rng(0).normal(0, 0.005, (7, len(trace.values)))
    copies = [trace._replace(values=trace.values + each) for each in noise]
    with monkeypatch.context() as patch:
        patch.setattr(Recorder, "finish", finish_as_released)
        for number in range(5):
            lab.trace(f"qc_{number}", copies[number])
    stored = {path: path.read_bytes() for path in (tmp_path / "out").rglob(TABLES_FILE)}

    for number in (5, 6):
        report = lab.trace(f"qc_{number}", copies[number])
        assert (report["alerts"], report["unchecked"], lab.during(report)) == ([], [], {})
        assert abs(report["metrics"]["response_ratio"] - 1) < 0.02
        assert abs(report["targets"][0]["recovery_percent"] - 100) < 2
    assert all(path.read_bytes() == before for path, before in stored.items())
