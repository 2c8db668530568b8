import numpy as np
import pytest
from shared_data import scorer, shared
from truth import isolated, nearest, offsets, unexplained

from streamer import LiveRun
from streamer.formats import open_run
from streamer.live.pipeline import corrected_rows
from streamer.live.recorder import record
from streamer.live.settings import SignalSettings
from streamer.peaks import FWHM_PER_SIGMA, MEASURES
from streamer.simulate import Conditions, Design, SimulatedRun
from streamer.timing import Timing

PLAIN = Design(period_s=5.0, duration_s=900.0, compounds=120, streaks=0, solvent=0.0).ideal()
TIME_S = np.arange(30_000) / 100
NOISE = np.random.default_rng(0).normal(size=len(TIME_S))


def designed(**changes):
    return SimulatedRun(PLAIN.model_copy(update=changes))


def found_in(scans, rate_hz=100.0, period_s=5.0, **axis):
    live = LiveRun(rate_hz, period_s, **axis)
    return live.push(scans) + live.finish()


def as_table(peaks):
    return np.array([peak[: len(MEASURES)] for peak in peaks], [(name, "f8") for name in MEASURES])


def table_of(run):
    return as_table(
        found_in(run.scans(), run.timing.rate_hz, run.timing.period_s, start_s=run.timing.start_s)
    )


def recorded(folder, run, **settings):
    return record(folder, run.chunks(), run.timing, run.channels, SignalSettings.model_validate(settings))


def blob(rt1_s, rt2_s, height, sigma1_s=3.5, skew_s=-0.02):
    """A Gaussian peak on TIME_S at a period of 5 s, written without the simulator."""
    starts_s = np.arange(60)[:, None] * 5.0
    apexes_s = starts_s + rt2_s + skew_s * (starts_s - rt1_s) / 5
    return height * np.exp(
        -0.5 * (((starts_s - rt1_s) / sigma1_s) ** 2 + ((TIME_S - apexes_s) / 0.04) ** 2)
    ).sum(axis=0)


@pytest.mark.parametrize("seed", range(12))
def test_results_do_not_depend_on_how_the_stream_is_cut(seed):
    rng = np.random.default_rng(seed)
    axis = {"rate_hz": rng.uniform(40, 170), "period_s": rng.uniform(2, 7), "start_s": rng.uniform(-5, 99)}
    detector = "ms" if seed % 3 == 0 else "fid"
    scans = designed(
        seed=seed, detector=detector, channels=12, streaks=5, spikes=9, solvent=1e4, **axis
    ).scans()
    scans[5000:5900] = np.nan
    axis["phase_s"] = rng.uniform(-9, 9)
    live, pieces = LiveRun(**axis), []
    cuts = np.cumsum(np.exp(rng.uniform(-1, 9, 4000)).astype(int))
    for chunk in np.split(scans, cuts[cuts < len(scans)]):
        pieces += live.push(chunk)
    pieces += live.finish()
    whole = found_in(scans, **axis)
    assert len(whole) > 60 and as_table(pieces).tobytes() == as_table(whole).tobytes()
    if detector == "ms":
        np.testing.assert_array_equal([peak.spectrum for peak in pieces], [peak.spectrum for peak in whole])


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"rate_hz": 161.29, "start_s": 123.4, "wrapped": 0.5, "noise": 1e-9},
        {"rate_hz": 13.0, "period_s": 20.0, "duration_s": 4000.0, "noise": 1e6},
        {"rate_hz": 500.0, "period_s": 2.0, "duration_s": 360.0, "colour": 0.9},
        {"skew": 0.025, "tailing": 1.5, "bleed": 3000.0, "solvent": 1e6},
        {"streaks": 5, "spikes": 50, "ripple": 20.0},
        {"detector": "ms", "channels": 20},
    ],
    ids=str,
)
def test_peaks_match_the_truth(changes):
    run = designed(**changes)
    peaks, period_s = table_of(run), run.timing.period_s
    alone = isolated(run.truth, period_s)
    found = nearest(alone, peaks, period_s)
    assert len(alone) > 25 and np.mean(found >= 0) > 0.97
    assert len(unexplained(run.truth, peaks, period_s)) <= 2
    alone, peaks = alone[found >= 0], peaks[found[found >= 0]]
    along, across = (np.abs(np.diag(part)) for part in offsets(alone, peaks, period_s))
    assert np.median(along) < 0.02 * period_s and np.median(across / alone["sigma2_s"]) < 0.15
    assert np.median(abs(peaks["volume"] / alone["volume"] - 1)) < 0.02
    assert np.median(peaks["snr"] / alone["snr"]) == pytest.approx(1, abs=0.2)


def test_a_peaks_measures():
    (peak,) = found_in(NOISE + blob(151.7, 2.345, 5000, sigma1_s=4.0, skew_s=-0.03))
    assert (peak.rt1_s, peak.rt2_s) == pytest.approx((151.7, 2.345), abs=0.01)
    assert (peak.width1_s, peak.width2_s) == pytest.approx(
        (4 * FWHM_PER_SIGMA, 0.04 * FWHM_PER_SIGMA), rel=0.02
    )
    assert (peak.tailing, peak.skew_s, peak.modulation_ratio) == pytest.approx((1, -0.03, 3.2), rel=0.02)
    assert (peak.flags, peak.rt1_aligned_s, peak.spectrum) == ("", None, None)
    assert np.nanmedian(table_of(designed(tailing=1.5))["tailing"]) > 1.35


def test_a_peak_on_the_seam_is_one_peak_and_the_phase_moves_it():
    scans = NOISE + blob(150.0, 4.99, 500)
    (seam,), (moved,) = found_in(scans), found_in(scans, phase_s=-1.0)
    assert (seam.flags, moved.flags) == ("seam", "")
    assert (moved.rt1_s, moved.rt2_s) == pytest.approx((154.0, 0.99), abs=0.05)
    assert seam.volume == pytest.approx(blob(150.0, 4.99, 500).sum() / 100, rel=0.01)


def test_a_first_dimension_doublet_is_split_and_flagged():
    peaks = found_in(NOISE + blob(140, 2.0, 500) + blob(154, 1.95, 400))
    assert [peak.rt1_s for peak in peaks] == pytest.approx([140, 154], abs=1)
    assert [peak.flags for peak in peaks] == ["overlapped"] * 2


def test_a_clipped_peak_is_one_saturated_peak():
    peaks = found_in(np.minimum(NOISE + blob(100, 2.0, 9000) + blob(200, 3.0, 900), 1000))
    assert [(round(peak.rt1_s), peak.flags) for peak in peaks] == [(100, "saturated"), (200, "")]
    assert peaks[0].rt2_s == pytest.approx(2.0, abs=0.02)


@pytest.mark.parametrize("beside_s", [0.0, 0.07])
@pytest.mark.parametrize(("height", "error"), [(120, 0.5), (200, 0.1), (600, 0.1)])
def test_a_peak_on_a_streak_is_kept_without_the_streak(beside_s, height, error):
    streak = 200 * np.exp(-0.5 * ((TIME_S % 5 - 4 + 0.02 * (TIME_S // 5)) / 0.04) ** 2)
    own = blob(200, 3.2 + beside_s, height)
    (peak,) = found_in(NOISE + streak + own)
    assert peak.volume == pytest.approx(own.sum() / 100, rel=error)


@pytest.mark.parametrize("seed", range(3))
def test_streaks_spikes_ripple_and_solvent_give_next_to_no_peaks(seed):
    assert (
        len(table_of(designed(seed=seed, compounds=0, streaks=4, spikes=60, ripple=40.0, solvent=1e5))) <= 2
    )


@pytest.mark.parametrize(
    "scans", [[], [1.0], np.zeros(9000), np.full(9000, np.nan), np.full(9000, np.inf), np.arange(9000)]
)
def test_a_signal_without_peaks_gives_none(scans):
    assert found_in(scans) == []


@pytest.mark.parametrize(
    "changes", [{"colour": 0.0}, {"colour": 0.8}, {"compounds": 800}, {"bleed": 2000.0}], ids=str
)
def test_the_baseline_leaves_noise_centred_on_zero_and_knows_its_size(tmp_path, changes):
    run = designed(**changes)
    result, compounds = (
        recorded(tmp_path, run),
        run.scans() - SimulatedRun(run.design, Conditions(response=0)).scans(),
    )
    empty = result.image().ravel()[np.abs(compounds) < 0.01 * PLAIN.noise]
    assert abs(empty.mean()) < 0.2 * PLAIN.noise
    assert np.median(result.noise) == pytest.approx(PLAIN.noise, rel=0.2)


def test_an_export_that_is_mostly_zeros_gives_its_peaks_and_not_its_blips():
    scans = NOISE + blob(100, 1.0, 60) + blob(200, 3.0, 600)
    peaks = found_in(np.where(scans > 2.5, scans, 0))
    assert [round(peak.rt1_s) for peak in peaks] == [100, 200]
    assert 200 < peaks[1].snr < 1200


def test_spectra_are_free_of_bleed_and_streaks(tmp_path):
    run = designed(detector="ms", channels=40, streaks=6, bleed=2000.0, snr_range=(100, 600))
    result = recorded(tmp_path, run)
    alone = isolated(run.truth, 5.0, 20)
    found = nearest(alone, result.peaks, 5.0)
    ours, theirs = result.spectra[found][found >= 0], run.spectra[np.isin(run.truth, alone)][found >= 0]
    cosines = (ours * theirs).sum(axis=1) / np.linalg.norm(ours, axis=1) / np.linalg.norm(theirs, axis=1)
    assert len(cosines) > 20 and np.percentile(cosines, 10) > 0.97
    np.testing.assert_allclose(ours.sum(axis=1), result.peaks["volume"][found[found >= 0]], rtol=1e-3)
    cube = np.concatenate(list(corrected_rows(run.chunks(), run.timing, 40, SignalSettings())))
    assert np.mean(abs(cube.sum(axis=2) - result.image()) > 0.05) < 1e-4, (
        "but for spikes, which leave the total"
    )


def test_the_orthogonal_correction_removes_gradient_ridges(tmp_path):
    ridges = 300 * (TIME_S % 5 / 5) ** 2 + 80 * np.sin(2 * np.pi * TIME_S / 1.25)
    settings = SignalSettings.model_validate({"baseline": {"orthogonal": True}})
    scans = (NOISE + ridges + blob(150, 3.1, 200))[:, None]
    result = record(tmp_path, np.array_split(scans, 77), Timing(100, 5), None, settings)
    assert result.image()[:20].std() < 1.2
    assert result.peaks["volume"] == pytest.approx([blob(150, 3.1, 200).sum() / 100], rel=0.03)


def test_peaks_are_published_within_fourteen_periods():
    live, delays = LiveRun(100.0, 5.0), []
    for second, scans in enumerate(designed().scans().reshape(-1, 100), 1):
        delays += [(second - peak.rt1_s) / 5 for peak in live.push(scans)]
    assert len(delays) > 80 and max(delays) <= 14


def test_misuse_is_named():
    with pytest.raises(ValueError, match="period_s"):
        LiveRun(100.0, 0.0)
    live = LiveRun(100.0, 5.0)
    live.push(np.zeros((5, 3)))
    with pytest.raises(ValueError, match="the run has 3"):
        live.push(np.zeros(5))
    live.finish()
    with pytest.raises(ValueError, match="finished"):
        live.push(np.zeros((5, 3)))


@pytest.mark.parametrize(
    ("name", "period_s", "volume_error"), [("streaky", 5.0, 0.015), ("crowded", 6.0, 0.03)]
)
def test_scores_on_runs_from_another_simulator(name, period_s, volume_error):
    score_peaks, reader = scorer("score_peaks"), open_run(shared(f"data/made/{name}.csv"))
    scans = np.concatenate(list(reader.chunks()))
    peaks = as_table(found_in(scans, reader.info.rate_hz, period_s, start_s=reader.info.start_s))
    score = score_peaks.score(peaks, score_peaks.read(shared(f"data/made/{name}.truth.csv")), period_s)
    assert score["f1"] >= 0.98 and score["volume_error_median"] <= volume_error


def test_real_ripple_gives_next_to_no_peaks():
    scans = np.concatenate(list(open_run(shared("data/real/no_peaks/Example.csv")).chunks()))
    assert len(found_in(scans, 200.0, 3.0)) <= 3
