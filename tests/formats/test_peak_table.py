import csv

import numpy as np
import pytest
from shared_data import shared

from streamer.errors import InputError
from streamer.formats import open_run
from streamer.formats.text.peak_table import table_period_s


def test_a_blob_table_is_read_in_seconds_and_in_order():
    path = shared("data/peak_tables/gc_image/GCxGC_20200819_0059.h5_img01_Blob_Table.csv")
    names = ("Retention I (min)", "Retention II (sec)", "Volume", "Peak Value")
    rows = np.array(
        sorted([float(row[name]) for name in names] for row in csv.DictReader(path.read_text().splitlines()))
    )
    reader = open_run(path)
    table = reader.peak_table
    np.testing.assert_allclose(
        table.peaks[["rt1_s", "rt2_s", "volume", "height"]].tolist(), rows * [60, 1, 1, 1]
    )
    assert table.period_s == pytest.approx(np.diff(np.unique(rows[:, 0])).min() * 60)
    assert np.isnan(table.peaks["snr"]).all()
    assert (table.spectra, list(reader.chunks()), reader.follows) == (None, [], False)


@pytest.mark.parametrize(
    ("name", "count", "period_s", "first", "base_mass"),
    [
        ("00_STD_mix_100pg_Original.csv", 391, 2.5002, (555, 0.832, 42721101), None),
        ("SampleA.txt", 24, 5, (540, 2.81, 1798077), 116),
        ("wt_t1_a.csv", 280, 5, (730, 2.75, 27783), 104),
    ],
)
def test_the_dialects_of_chromatof(name, count, period_s, first, base_mass):
    reader = open_run(shared(f"data/peak_tables/chromatof/{name}"))
    table = reader.peak_table
    assert (reader.info.format, len(table.peaks), table.period_s) == ("chromatof-peak-table", count, period_s)
    at = table.peaks[["rt1_s", "rt2_s", "volume"]].tolist().index(first)
    assert base_mass in (None, table.channels[table.spectra[at].argmax()])
    np.testing.assert_allclose(table.spectra.sum(axis=1), table.peaks["volume"], rtol=1e-4)


def test_decimal_commas_a_title_and_a_cut_line(saved):
    text = "Run 7\nName;R.T. (s);Area;Height\nb;12,5 , 1,25;1.200,5;3\na;10 , 0,5;7;2\nc;15 , 2,5;4"
    reader = open_run(saved(text.encode("utf-16")))
    peaks = reader.peak_table.peaks[["rt1_s", "rt2_s", "volume"]].tolist()
    assert peaks == [(10, 0.5, 7), (12.5, 1.25, 1200.5)]
    assert reader.truncated
    assert reader.peak_table.period_s is None


def test_a_one_dimensional_table_is_refused(saved):
    with pytest.raises(InputError, match="one retention time"):
        open_run(saved("Name;R.T. (s);Area\na;540,5;7\n"))


@pytest.mark.parametrize("seed", range(10))
def test_the_period_shows_through_rounded_minutes_and_not_in_random_times(seed):
    random = np.random.default_rng(seed)
    period_s = random.uniform(2, 10)
    rt1_s = np.round((301.3 + period_s * random.integers(0, 600, 80)) / 60, 2) * 60
    rt2_s = random.uniform(0.2, 0.8, 80) * period_s
    assert table_period_s(rt1_s, rt2_s) == pytest.approx(period_s, rel=2e-4)
    assert table_period_s(random.uniform(300, 3000, 80), rt2_s) is None
