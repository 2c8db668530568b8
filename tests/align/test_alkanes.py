import csv
import tomllib
from dataclasses import replace

import numpy as np
import pytest
from align.pairs import only, real_run, tabulated
from shared_data import shared

from streamer.align.aligner import align
from streamer.align.alignment import Alignment
from streamer.align.columns import extra_columns, find_alkanes, ladder_toml, splined_rows
from streamer.align.settings import AlignSettings
from streamer.errors import InputError
from streamer.peaks import PEAK_DTYPE
from streamer.simulate import Conditions, Design

STEMS = ["hept", "oct", "non", "dec", "undec", "dodec", "tridec", "tetradec", "pentadec", "hexadec"]
NAMES = [f"{stem}ane" for stem in (*STEMS, "heptadec", "octadec", "nonadec", "eicos")]


def table(*places_s):
    peaks = np.ones(len(places_s), PEAK_DTYPE)
    peaks["rt1_s"], peaks["rt2_s"] = np.transpose(places_s)
    return peaks


@pytest.fixture(scope="module")
def days(tmp_path_factory):
    folder, source = tmp_path_factory.mktemp("days"), shared("data/real/ten_days")
    with (source / "named_peaks.csv").open(encoding="utf-8") as file:
        named = {
            (row["run"], row["name"]): (float(row["rt1_s"]), float(row["rt2_s"]))
            for row in csv.DictReader(file)
        }
    return {
        day: (
            real_run(folder, source / f"{day}.csv", 3.0, 100.0),
            table(*(named[day, name] for name in NAMES)),
        )
        for day in ("day00", "day03", "day10")
    }


def test_real_ladders_are_found(days):
    for run, named in days.values():
        ladder = find_alkanes(run, 7)
        assert [each.carbon for each in ladder] == list(range(7, 21))
        assert [each.rt1_s for each in ladder] == pytest.approx(named["rt1_s"], abs=4.5)


def test_a_pasted_ladder_follows_a_real_drift(days):
    (reference, _), (run, named) = days["day00"], days["day10"]
    settings = AlignSettings(
        **tomllib.loads(ladder_toml(find_alkanes(reference, 7)))["alignment"], spline=True
    )
    alignment = align(run, reference, settings)
    columns = extra_columns(named, alignment, run, settings)
    assert columns["retention_index"] == pytest.approx(np.arange(700, 2001, 100), abs=2)
    assert columns["rt2_splined_s"] == pytest.approx(0.45, abs=0.015)
    image = np.vstack([*splined_rows(run, alignment, settings)])
    np.testing.assert_allclose(image.sum(axis=1), run.image().sum(axis=1), rtol=1e-4, atol=1e-2)
    assert image[np.round(named["rt1_s"] / 3).astype(int), :80].argmax(axis=1) == pytest.approx(45, abs=2)


def test_columns_by_hand():
    run, _ = tabulated(Design(), Conditions())
    rungs = [(8, 100, 5.0), (10, 200, 5.8), (11, 400, 0.6)]
    alkanes = [dict(zip(("carbon", "rt1_s", "rt2_s"), rung, strict=True)) for rung in rungs]
    settings, peaks = (
        AlignSettings(alkanes=alkanes, spline=True),
        table((50, 1), (125, 1), (300, 0.2), (500, 2.5)),
    )
    columns = extra_columns(peaks, None, run, settings)
    np.testing.assert_allclose(columns["retention_index"], [np.nan, 850, 1050, np.nan])
    np.testing.assert_allclose(columns["rt2_splined_s"], [1.4, 0.8, 5.0, 0.5], atol=1e-9)
    assert np.isnan([*extra_columns(peaks, Alignment("no match"), run, settings).values()]).all()
    assert list(extra_columns(peaks, None, run, AlignSettings(alkanes=alkanes))) == ["retention_index"]
    assert extra_columns(peaks, None, run, AlignSettings()) == {}


def test_spectra_tell_alkanes_from_a_longer_series():
    run, _ = tabulated(Design(), Conditions())
    peaks = table(*((100 + 60 * n, 1) for n in range(6)), *((90 + 50 * n, 3) for n in range(9)))
    spectra = np.array([[3, 5, 3, 0]] * 6 + [[1, 1, 0, 9]] * 9, "f4")
    run = replace(run, peaks=peaks, spectra=spectra, channels=np.array([43.0, 57, 71, 74]))
    assert [(each.carbon, each.rt2_s) for each in find_alkanes(run, 8, step=2)] == [
        (n, 1) for n in range(8, 20, 2)
    ]
    assert len(find_alkanes(replace(run, spectra=None), 8)) == 9


def test_no_ladder():
    run, _ = tabulated(Design(), Conditions())
    for each in (run, only(run, slice(0))):
        with pytest.raises(InputError, match="no alkane ladder"):
            find_alkanes(each, 8)
