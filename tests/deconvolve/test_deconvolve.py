import pickle

import numpy as np
import pytest
from deconvolve.test_spectra import TIME_S, TIMING, peak
from scipy.stats import norm
from shared_data import scorer

from streamer.deconvolve.compounds import Compounds
from streamer.deconvolve.run import deconvolve
from streamer.deconvolve.settings import DeconvolveSettings
from streamer.live.pipeline import corrected_rows
from streamer.live.recorder import record
from streamer.live.settings import SignalSettings
from streamer.simulate import Design, SimulatedRun


def recorded(folder, scans, timing=TIMING, channels=None):
    scans = scans.reshape(len(scans), -1)
    chromatogram = record(folder, [scans], timing, channels, SignalSettings())
    return chromatogram, lambda: corrected_rows([scans], timing, scans.shape[1], SignalSettings())


def noisy(signal):
    return signal + np.random.default_rng(0).normal(size=signal.shape)


@pytest.fixture(scope="module")
def crowd(tmp_path_factory):
    run = SimulatedRun(Design(seed=21, compounds=280, duration_s=700).ideal())
    return run, recorded(tmp_path_factory.mktemp("crowd"), run.scans(), run.timing)


@pytest.fixture(scope="module")
def coelution(tmp_path_factory):
    design = Design(
        seed=22,
        detector="ms",
        period_s=3,
        duration_s=200,
        compounds=20,
        coeluting=0.4,
        snr_range=(50, 2000),
        channels=80,
    ).ideal()
    run = SimulatedRun(design)
    return run, recorded(tmp_path_factory.mktemp("coelution"), run.scans(), run.timing, run.channels)


def test_overlapped_peaks_get_their_volumes(crowd):
    run, (chromatogram, _) = crowd
    compounds = deconvolve(chromatogram, None, DeconvolveSettings())
    score = scorer("score_peaks").score(compounds.table, run.truth, 6.0)
    assert (
        score["overlap_within_10_percent"] >= 0.75 and score["precision"] >= 0.95 and score["recall"] >= 0.97
    )
    assert compounds.spectra is None and (np.diff(compounds.table["rt1_s"]) >= 0).all()


def test_regions_survive_pickling_with_the_same_result(crowd):
    def pickling_map(function, regions):
        return (pickle.loads(pickle.dumps(function))(pickle.loads(pickle.dumps(each))) for each in regions)

    here, there = (deconvolve(*crowd[1], DeconvolveSettings(), how) for how in (map, pickling_map))
    assert here.table.tobytes() == there.table.tobytes()


def test_coeluting_compounds_get_their_spectra(coelution):
    run, inputs = coelution
    compounds = deconvolve(*inputs, DeconvolveSettings())
    score = scorer("score_compounds").score(compounds.table, compounds.spectra, run.truth, run.spectra, 3.0)
    assert score["recall"] >= 0.8 and score["precision"] >= 0.85 and score["volume_error_median"] <= 0.06
    assert compounds.spectra.sum(axis=1) == pytest.approx(compounds.table["volume"], rel=1e-3)


def test_a_shoulder_across_the_seam_is_resolved(tmp_path):
    lone = sum(peak(rt1_s, rt2_s, 100) for rt1_s in (30, 60, 120, 150) for rt2_s in (0.8, 1.5, 2.2))
    inputs = recorded(tmp_path, noisy(lone + peak(90, 2.96, 100) + peak(90, 3.035, 50)))
    table = deconvolve(*inputs, DeconvolveSettings()).table
    pair = table[abs(table["rt1_s"] - 91) < 10]
    assert len(table) == 14
    assert pair["volume"] == pytest.approx([100, 50], rel=0.05)
    assert pair["rt1_s"] == pytest.approx([90, 93], abs=0.2)
    assert pair["rt2_s"] == pytest.approx([2.96, 0.035], abs=0.005)


def test_peaks_with_long_tails_stay_whole(tmp_path):
    places = [(rt1_s, rt2_s) for rt1_s in (25, 75, 125) for rt2_s in (0.5, 1.3, 2.1)]
    signal = sum(
        peak(*place, 700) + peak(*place, 200, tail2=4) + peak(*place, 100, tail1=3) for place in places
    )
    table = deconvolve(*recorded(tmp_path, noisy(signal)), DeconvolveSettings()).table
    assert table["volume"] == pytest.approx([1000] * 9, rel=0.1)


def test_compounds_and_background_add_up_to_the_signal(tmp_path):
    lone = sum(peak(rt1_s, rt2_s, 100) for rt1_s in (30, 60, 120, 150) for rt2_s in (0.8, 1.5, 2.2))
    crowd = peak(90, 1.0, 300, tail2=1.5) + peak(91, 1.12, 200) + peak(96, 1.05, 150, tail1=1)
    chromatogram, _ = recorded(tmp_path, noisy(lone + crowd + 40 * norm.pdf(TIME_S % 3, 1.1, 0.3)))
    compounds = deconvolve(chromatogram, None, DeconvolveSettings())
    inside = abs(compounds.table["rt1_s"] - 92) < 15
    assert compounds.table["volume"][inside].sum() == pytest.approx(650, rel=0.03)
    assert inside.sum() == 3


def test_the_fitted_components_are_kept_for_drawing(crowd, tmp_path):
    chromatogram, _ = crowd[1]
    deconvolve(chromatogram, None, DeconvolveSettings()).save(tmp_path / "compounds.npz")
    compounds = Compounds.load(tmp_path / "compounds.npz")
    trace, points = chromatogram.image().ravel(), chromatogram.timing.points
    model = np.zeros_like(trace)
    for first_row, first_column, pixels in compounds.drawings:
        rows, columns = np.indices(pixels.shape)
        model[(first_row + rows) * points + first_column + columns] += pixels
    on_peaks = model > 0.01 * model.max()
    assert np.linalg.norm((trace - model)[on_peaks]) < 0.05 * np.linalg.norm(trace[on_peaks])


def test_switched_off_it_gives_the_live_peaks(crowd):
    chromatogram, _ = crowd[1]
    table = deconvolve(chromatogram, None, DeconvolveSettings(enabled=False)).table
    assert table["volume"].tolist() == chromatogram.peaks["volume"].tolist()


@pytest.mark.parametrize("channels", [None, np.arange(5.0)])
@pytest.mark.parametrize("scans", [50, 9000])
def test_a_flat_run_has_no_compounds(tmp_path, scans, channels):
    inputs = recorded(tmp_path, np.zeros((scans, 1 if channels is None else 5)), channels=channels)
    assert len(deconvolve(*inputs, DeconvolveSettings()).table) == 0
