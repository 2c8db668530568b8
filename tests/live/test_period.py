import json
import tracemalloc
from functools import cache

import numpy as np
import pytest
from scipy.signal import lfilter
from shared_data import shared

from streamer.errors import InputError, SettingsError
from streamer.formats import ReadOptions, open_run
from streamer.live.period import PeriodEstimator
from streamer.simulate import Design, SimulatedRun

# File, rate where it has no time column, period that was set.
ROUND_RUNS = [
    ("real/allergens.D", None, 5.0),
    ("real/tof_tic/08GB.cdf", None, 5.0),
    ("real/tof_tic/09GB.cdf", None, 5.0),
    *(
        (f"real/heavy_background/{n}.csv", 25.25, 4.0)
        for n in ("1testdata", "2testdata", "6testdata", "7Unknown")
    ),
    ("real/no_peaks/Example.csv", None, 3.0),
    *((f"real/ten_days/day{day}.csv", 100.0, 3.0) for day in ("00", "03", "10")),
    ("made/streaky.csv", None, 5.0),
    ("made/crowded.csv", None, 6.0),
    ("made/coeluting.cdf", None, 3.0),
]


@cache
def read(name, rate_hz=None):
    reader = open_run(shared(f"data/{name}"), ReadOptions(rate_hz=rate_hz))
    totals = [chunk.reshape(len(chunk), -1).sum(axis=1, dtype=float) for chunk in reader.chunks()]
    return np.concatenate(totals), reader.info.rate_hz


def simulate(period_s=6.0, rate_hz=50.08, modulations=100, **design):
    design = Design(
        period_s=period_s, rate_hz=rate_hz, duration_s=modulations * period_s, channels=10, **design
    )
    return np.concatenate(list(SimulatedRun(design).chunks())).sum(axis=1), rate_hz


def fed(total, rate_hz):
    estimator = PeriodEstimator(rate_hz)
    estimator.push(total)
    return estimator


@pytest.mark.parametrize(("name", "rate_hz", "period_s"), ROUND_RUNS)
def test_real_runs_and_runs_like_them_give_the_period_that_was_set(name, rate_hz, period_s):
    total, rate_hz = read(name, rate_hz)
    half = len(total) // 2
    resampled = np.interp(np.arange(0, len(total) - 1, 1 / 0.613), np.arange(len(total)), total)
    for label, estimator in {
        "whole": fed(total, rate_hz),
        "first half": fed(total[:half], rate_hz),
        "second half": fed(total[half:], rate_hz),
        "ten minutes": fed(total[: int(600 * rate_hz)], rate_hz),
        "resampled and rescaled": fed(1e-9 * resampled, 0.613 * rate_hz),
    }.items():
        assert estimator.estimate().period_s == period_s, label
        assert estimator.contradicts(period_s) is None, label


@pytest.mark.parametrize("name", ["reference", "target"])
def test_a_level_bleed_line_shows_a_whole_number_of_scans(name):
    total, rate_hz = read(f"real/ms_pair/Test_{name}_chromatogram.cdf")
    estimator = fed(total, rate_hz)
    assert estimator.estimate().period_s * rate_hz == pytest.approx(160, abs=1e-6)
    assert estimator.contradicts(8.0717) is None
    assert estimator.contradicts(8.0) == estimator.estimate()


def test_one_dimensional_runs_show_no_period():
    found = {}
    for name in json.loads(shared("data/formats/expected.json").read_text()):
        try:
            found[name] = fed(*read(f"formats/{name}")).estimate()
        except InputError:
            continue  # which files can be read is a matter for the readers' tests
    assert len(found) >= 25
    assert {name: period for name, period in found.items() if period} == {}


@pytest.mark.parametrize("seed", range(30))
def test_simulated_runs_give_the_period_that_was_set(seed):
    rng = np.random.default_rng(seed)
    period_s = [1.5, 2.5, 3.5, 4.2, 6.0, 7.5, 12.0, 20.0, 45.0, 60.0][seed % 10]
    rates_hz = [rate for rate in (13, 19.82, 33.3, 50.08, 161.29, 500) if 80 < rate * period_s < 1300]
    run = simulate(
        period_s,
        float(rng.choice(rates_hz)),
        int(rng.integers(60, 120)),
        seed=seed,
        detector="ms" if seed % 3 == 0 else "fid",
        start_s=rng.uniform(0, 300),
        compounds=int(rng.choice([25, 100, 400])),
        skew=rng.uniform(0, 0.02),
        streaks=int(rng.choice([0, 2, 5])),
        ripple=float(rng.choice([0, 30])),
        spikes=int(rng.choice([0, 20])),
    )
    period = fed(*run).estimate()
    assert (period.period_s, period.snapped) == (period_s, True)
    assert period.measured_s == pytest.approx(period_s, rel=0.015)


@pytest.mark.parametrize("seed", range(6))
def test_the_streaks_of_a_blank_are_not_taken_for_a_level_line(seed):
    assert fed(*simulate(modulations=150, seed=seed, compounds=0, streaks=2)).estimate().period_s == 6.0


@pytest.mark.parametrize(("period_s", "snapped"), [(4.25, True), (7.9, True), (6.0337, False)])
def test_a_level_late_line_overrules_the_roundest_value(period_s, snapped):
    total, rate_hz = simulate(period_s, modulations=400, compounds=200, streaks=0, noise=1.0)
    turns = np.arange(len(total)) / rate_hz / period_s
    bleed = 100 * (turns > 260) * np.exp(-0.5 * ((turns % 1 - 0.1) / 0.01) ** 2)
    period = fed(total + bleed, rate_hz).estimate()
    assert period.period_s == pytest.approx(period_s, rel=1e-4)
    assert period.snapped == snapped


def test_the_distance_between_parallel_lines_is_not_the_period():
    phase_s = np.arange(60_000) / 100 % 5
    lines = sum(100 * np.exp(-0.5 * ((phase_s - apex_s) / 0.02) ** 2) for apex_s in (1.0, 1.6, 2.2))
    assert fed(lines + np.random.default_rng(0).normal(size=len(lines)), 100).estimate().period_s == 5.0


def hum(count, rate_hz, mains_hz):
    angle = 2 * np.pi * mains_hz * np.arange(count) / rate_hz
    return 30 * np.sin(angle) + 10 * np.sin(3 * angle + 1)


@pytest.mark.parametrize("mains_hz", [50.0, 60.02])
@pytest.mark.parametrize("rate_hz", [19.82, 50.08, 161.29])
def test_mains_hum_neither_is_a_period_nor_hides_one(rate_hz, mains_hz):
    total, _ = simulate(rate_hz=rate_hz, noise=1.0)
    mains = hum(len(total), rate_hz, mains_hz)
    assert fed(total + mains, rate_hz).estimate().period_s == 6.0
    assert fed(np.random.default_rng(0).normal(size=len(total)) + mains, rate_hz).estimate() is None


TIME_S = np.arange(40_000) / 50
NOISE = np.random.default_rng(1).normal(size=len(TIME_S))
WITHOUT_PERIOD = {
    "empty": np.empty(0),
    "one scan": np.ones(1),
    "five modulations": 100.0 * (TIME_S[:1500] % 6 < 0.1) + NOISE[:1500],
    "zeros": 0 * TIME_S,
    "constant": 0 * TIME_S + 3.3,
    "all missing": np.nan * TIME_S,
    "white noise": NOISE,
    "coloured noise": lfilter([1], [1, -0.95], NOISE),
    "random walk": NOISE.cumsum(),
    "drift": TIME_S**2,
    "rounded drift": np.round(TIME_S / 4),
    "pump": NOISE + 50 * np.sin(TIME_S),
    "three even spikes": NOISE + 1e4 * np.isin(TIME_S, [100, 105, 110]),
}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", WITHOUT_PERIOD)
def test_signals_without_a_period_say_nothing(name):
    estimator = fed(WITHOUT_PERIOD[name], 50)
    assert estimator.estimate() is None
    assert estimator.contradicts(6.0) is None


@pytest.mark.parametrize("skew", [0.0, 0.02])
@pytest.mark.parametrize("period_s", [4.25, 6.0, 6.2, 8.0717])
def test_only_a_wrong_period_is_contradicted(period_s, skew):
    estimator = fed(*simulate(period_s, skew=skew))
    assert estimator.contradicts(period_s) is None
    for factor in (0.5, 2, 5 / 6, 6 / 6.2, 6.2 / 6):
        assert estimator.contradicts(factor * period_s).period_s == pytest.approx(period_s, rel=0.015)


def test_missing_scans_keep_their_time():
    total, rate_hz = simulate()
    total[np.random.default_rng(0).random(len(total)) < 0.05] = np.nan
    total[:700] = total[9000:12_345] = np.nan
    assert fed(total, rate_hz).estimate().period_s == 6.0


@pytest.mark.parametrize("repeats", [1, 20])  # 20 outgrow the memory, so that the rate is halved
def test_chunking_and_early_estimates_change_nothing(repeats):
    total, rate_hz = simulate(rate_hz=250.0)
    total = np.tile(total, repeats)
    total[5000:5100] = np.nan
    estimator = PeriodEstimator(rate_hz)
    cuts = np.sort(np.r_[0, 1, 2, np.random.default_rng(0).integers(0, len(total), 300)])
    for index, chunk in enumerate(np.split(total, cuts)):
        estimator.push(chunk)
        if index == 50:
            estimator.estimate()
    assert estimator.estimate() == fed(total, rate_hz).estimate()
    assert estimator.estimate().period_s == 6.0


def test_a_run_of_days_is_not_kept():
    total, rate_hz = simulate(rate_hz=100.0)
    tracemalloc.start()
    try:
        estimator = PeriodEstimator(rate_hz)
        for _ in range(300):
            estimator.push(total)
        period = estimator.estimate()
        peak_bytes = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert period.period_s == 6.0
    assert peak_bytes < 50e6


@pytest.mark.parametrize("rate_hz", [0.0, -1.0, np.nan, np.inf])
def test_a_wrong_rate_is_named(rate_hz):
    with pytest.raises(SettingsError, match="rate_hz"):
        PeriodEstimator(rate_hz)
