import numpy as np
import pytest
from streamer.services.cli.simulate import FAULT_HELP

from streamer.errors import SettingsError
from streamer.simulate import Conditions, Design, SimulatedRun
from streamer.simulate.run import FID_OFFSET
from streamer.simulate.sequence import FAULTS, parse_fault, plan_sequence

BARE = Design(
    compounds=1, duration_s=240, rate_hz=161.29, start_s=31.7, streaks=0, bleed=0, solvent=0
).ideal()


@pytest.mark.parametrize("seed", range(6))
def test_truth_is_what_the_signal_holds(seed):
    design = BARE.model_copy(update={"seed": seed, "tailing": 1.5, "wrapped": seed % 2, "skew": 0.0})
    run = SimulatedRun(design, Conditions(noise=1e-9))
    signal, (truth,) = run.scans() - FID_OFFSET * design.noise, run.truth
    time_s = design.start_s + np.arange(len(signal)) / design.rate_hz
    assert signal.sum() / design.rate_hz == pytest.approx(truth["volume"], rel=1e-4)
    assert time_s[signal.argmax()] % design.period_s == pytest.approx(truth["rt2_s"], abs=0.008)
    starts_s = np.round((time_s - truth["rt2_s"]) / design.period_s) * design.period_s
    assert np.average(starts_s, weights=signal) == pytest.approx(truth["rt1_s"], abs=0.01)


def test_noise_has_its_size_and_colour():
    noise = SimulatedRun(BARE.model_copy(update={"compounds": 0, "colour": 0.8})).scans()
    assert noise.std() == pytest.approx(BARE.noise, rel=0.03)
    assert np.corrcoef(noise[1:], noise[:-1])[0, 1] == pytest.approx(0.8, abs=0.02)


def test_spectra_are_counts_in_the_true_proportions():
    run = SimulatedRun(BARE.model_copy(update={"detector": "ms", "snr_range": (3000, 3001)}))
    scans = run.scans()
    apex = scans[scans.sum(axis=1).argmax()]
    assert np.all(scans == np.round(scans)) and np.corrcoef(apex, run.spectra[0])[0, 1] > 0.99


def test_faults_start_where_asked_and_last_as_stated():
    plan = plan_sequence(BARE, 5, [parse_fault("drift@4", 5), parse_fault("carryover@2", 5)])
    assert [injection.faults for injection in plan] == [(), ("carryover",), (), ("drift",), ("drift",)]
    assert [injection.name for injection in plan[:2]] == ["01_qc", "02_blank"]
    assert plan[3].conditions.shift1_s - plan[2].conditions.shift1_s > BARE.period_s
    assert all(name in FAULT_HELP for name in FAULTS)
    with pytest.raises(SettingsError, match="1 to 5"):
        parse_fault("drift@6", 5)
