import hashlib
import json

import numpy as np
import pytest
from shared_data import shared

from streamer.errors import InputError, SettingsError
from streamer.formats import Incomplete, ReadOptions, open_run, run_name
from streamer.formats.write import write_andi, write_text


def test_vendor_files_match_independent_readers(read):
    folder = shared("data/formats")
    for name, expected in json.loads((folder / "expected.json").read_text()).items():
        reader, scans = read(folder / name)
        assert reader.scans == len(scans) == expected["scans"], name
        assert reader.first_s == pytest.approx(expected["first_s"], abs=1e-3), name
        assert reader.last_s == pytest.approx(expected["last_s"], abs=1e-3), name
        assert (reader.truncated, reader.problems) == (None, []), name
        if "total" in expected:
            assert scans.sum(dtype=float) == pytest.approx(expected["total"], rel=1e-6), name


@pytest.mark.parametrize(
    ("name", "count", "rate_hz", "start_s"),
    [
        ("real/allergens.D", 405_607, 100, 0.001312),
        ("real/tof_tic/08GB.cdf", 61_051, 100, 478.99),
        ("real/no_peaks/Example.csv", 41_886, 200, 0),
        ("real/heavy_background/1testdata.csv", 64_943, 25.25, 0),
        ("real/ms_pair/Test_reference_chromatogram.cdf", 50_880, pytest.approx(160 / 8.0717, rel=1e-5), 420),
        ("made/streaky.csv", 83_964, 50.08, 123.4),
        ("made/coeluting.cdf", 36_000, 100, 0),
    ],
)
def test_real_runs_have_their_axis_from_the_start(name, count, rate_hz, start_s):
    reader = open_run(shared(f"data/{name}"), ReadOptions(rate_hz=25.25))
    opened = reader.info.rate_hz, reader.info.start_s
    assert sum(map(len, reader.chunks())) == reader.scans == count
    assert opened == (reader.info.rate_hz, reader.info.start_s) == (rate_hz, start_s)
    assert (reader.truncated, reader.problems) == (None, [])


@pytest.mark.parametrize(
    "pattern",
    [
        "made/*.truth.*",
        "real/*/*_p[te]*s*.csv",
        "spectra/**/*.msp",
        "formats/run_logs/*/*",
        "formats/refuse/*",
    ],
)
def test_other_files_of_a_lab_are_refused_whatever_the_flags(pattern):
    paths = list(shared("data").glob(pattern))
    assert paths
    for path in paths:
        with pytest.raises(InputError, match=path.name):
            open_run(path, ReadOptions(rate_hz=100, time_unit="s"))


@pytest.mark.parametrize("content", [b"", bytes(5000), b"CD", b"CDF\x01\0\0\0\0\0\0", b"time_s,signal\n"])
def test_the_start_of_a_file_is_incomplete(saved, content):
    with pytest.raises(Incomplete, match=r"run\.csv"):
        open_run(saved(content))


def test_missing_and_binary_files_are_not_worth_waiting_for(saved, tmp_path):
    for path in (tmp_path / "gone.csv", saved(np.random.default_rng(0).bytes(9000)), tmp_path):
        with pytest.raises(InputError, match=path.name) as caught:
            open_run(path)
        assert not isinstance(caught.value, Incomplete)


def test_content_counts_not_the_suffix(tmp_path, read):
    write_andi(tmp_path / "run.txt", [np.arange(9.0)], 10.0, 0.0, None)
    reader, _ = read(tmp_path / "run.txt")
    assert reader.info.format == "andi-chromatography"
    assert reader.checksum() == hashlib.sha256(reader.path.read_bytes()).hexdigest()


def test_run_names():
    paths = ["a/std 1.5.csv", "a/std 1.5.D", "a/std 1.5.d/FID1A.CH", "b.D/std 1.5.cdf"]
    assert {run_name(path) for path in paths} == {"std 1.5"}


@pytest.mark.parametrize(
    "options", [{"rate_hz": 0}, {"start_s": np.nan}, {"time_unit": "h"}, {"decimal": ";"}]
)
def test_wrong_options_name_their_flag(options):
    with pytest.raises(SettingsError, match=r"^--"):
        ReadOptions(**options)


@pytest.mark.parametrize("kind", ["text", "trace", "spectra", "ch"])
def test_damaged_files_never_raise_anything_but_input_errors(tmp_path, saved, kind):
    random, path = np.random.default_rng(1), tmp_path / "whole"
    scans = random.poisson(1.0, (200, 6)).astype(float)
    if kind == "ch":
        path = shared("data/formats/vendor/001F0101.D/FID1A.ch")
    elif kind == "text":
        write_text(path, [scans], 100.0, 0.0)
    else:
        write_andi(path, [scans], 100.0, 0.0, np.arange(50, 56) if kind == "spectra" else None)
    whole, outcomes = np.frombuffer(path.read_bytes(), np.uint8), set()
    for _ in range(150):
        damaged = whole.copy()
        damaged[random.integers(0, random.choice([300, len(whole)]), 3)] = random.integers(0, 256, 3)
        try:
            reader = open_run(
                saved(damaged[: random.choice([len(whole), random.integers(len(whole))])].tobytes())
            )
            assert sum(np.isfinite(chunk[:, 0]).sum() for chunk in reader.chunks()) <= reader.scans
            outcomes.add("read")
        except InputError as error:
            assert "\n" not in str(error)
            outcomes.add("refused")
    assert outcomes == {"read", "refused"}
