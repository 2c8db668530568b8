import numpy as np
import pytest

from streamer.errors import InputError
from streamer.formats import Incomplete, ReadOptions, Rewritten, open_run, read_text
from streamer.formats.text import lines

VALUES = np.random.default_rng(0).normal(900, 900, 600).round(2)
TIMES_S = 120 + np.arange(600) / 50


def table(header="Time (s),Signal", row="{0:.2f},{1:.2f}", times=TIMES_S, values=VALUES):
    return "".join(f"{line}\n" for line in [header, *map(row.format, times, values)])


def continental(text):
    return text.translate(str.maketrans(".,", ",."))


def axis(reader):
    return reader.info.rate_hz, reader.info.start_s


SAVED_AS = {
    "utf-8 mark": table().encode("utf-8-sig"),
    "utf-16": table().replace("\n", "\r\n").encode("utf-16"),
    "utf-16 unmarked": table().encode("utf-16-be"),
    "code page": table("Zeit (s);Größe (µV)", "{0:.2f};{1:,.2f}").replace(",", "\xa0").encode("cp1252"),
    "old mac": table().replace("\n", "\r"),
    "no last line end": table().rstrip(),
    "no header": table(""),
    "decimal comma": continental(table("Time [s];Signal", "{0:.2f};{1:.2f}")),
    "thousands points": continental(table("Time [s]\tSignal", "{0:.2f}\t{1:,.2f}")),
    "quoted thousands": table(row='{0:.2f},"{1:,.2f}"'),
    "quoted decimal comma": continental(table('"t (s)"."y"', '"{0:.2f}"."{1:.2f}"')),
    "blanks": table("  Time (s)   Signal (pA)", "{0:10.2f} {1:12.2f}"),
    "blanks and commas": continental(table("Time (s) Signal", "{0:.2f} {1:.2f}")),
    "titles": "Run 7\nPoints,600\n2024\n\n" + table() + "\nEnd of data\n",
    "empty rows": table().replace("\n", "\n,\n\n"),
    "row of units": table("Time,Signal\nmin,pA", "{0:.7f},{1}", TIMES_S / 60),
    "rounded minutes": table("RT(min),TIC", "{0:.4f},{1}", TIMES_S / 60),
    "unlabelled minutes": table("time,signal", "{0:.6f},{1}", TIMES_S / 60),
    "milliseconds": table("time_ms,signal", "{0:.0f},{1}", TIMES_S * 1000),
    "time last": table("Signal,Time (s)", "{1},{0:.2f}"),
    "row numbers": table("scan,time_s,signal", "7,{0:.2f},{1}"),
    "exponents": table(row="{0:.6e},{1:.6E}"),
}


@pytest.mark.parametrize("way", SAVED_AS)
def test_text_as_people_save_it(saved, read, way):
    reader, scans = read(saved(SAVED_AS[way]))
    assert scans[:, 0].tolist() == VALUES.tolist()
    assert axis(reader) == (50, 120)
    assert (reader.truncated, reader.problems) == (None, [])


@pytest.mark.parametrize("spell", [str, continental])
@pytest.mark.parametrize("zeros", [0, 3000])
def test_one_column(saved, read, spell, zeros):
    path = saved("signal\n" + "0\n" * zeros + spell(table("", "{1}")))
    with pytest.raises(InputError, match="--rate"):
        open_run(path)
    reader, scans = read(path, rate_hz=25.25, start_s=60)
    assert scans[:, 0].tolist() == [0] * zeros + VALUES.tolist()
    assert reader.last_s == 60 + (zeros + 599) / 25.25


@pytest.mark.parametrize(
    ("text", "flag", "options", "first"),
    [
        (table("time,y", "{0:.6f},{1}", 2 + np.arange(600) / 150), "--time-unit", {"time_unit": "min"}, None),
        (table("ms;y", "{0:.0f};1,234", TIMES_S * 1000), "--decimal", {"decimal": "."}, 1234),
        (table("ms;y", "{0:.0f};1.234", TIMES_S * 1000), "--decimal", {"decimal": "."}, 1.234),
    ],
    ids=["unit", "comma", "point"],
)
def test_ambiguity_names_the_flag_that_resolves_it(saved, read, text, flag, options, first):
    with pytest.raises(InputError, match=flag):
        open_run(saved(text))
    reader, scans = read(saved(text), **options)
    assert (reader.first_s, scans[0, 0]) == (120, first or VALUES[0])


def test_header_gives_signals_unit_and_period(saved, read):
    path = saved("# Modulation period: 4500 ms\n" + table("time_s,FID (pA),TCD (µV)", "{0:.2f},1.5,{1}"))
    reader, scans = read(path, signal="tcd")
    assert (reader.info.other_signals, reader.info.unit, reader.info.period_s) == (("FID (pA)",), "µV", 4.5)
    assert scans[:, 0].tolist() == VALUES.tolist()
    with pytest.raises(InputError, match="--signal"):
        read(path, signal="ECD")


@pytest.mark.parametrize(
    "text",
    [
        table("", "{1},{1},{1},{1}"),
        table("rt,response", times=np.sort(np.random.default_rng(1).uniform(0, 900, 600))),
        table("run,class,decane", "run{0},qc,{1}"),
        table(row="{0:.2f},{1:,.2f}", values=VALUES + 9000),
        table().replace(",-", ",minus "),
    ],
    ids=["folded", "peak list", "sample sheet", "unquoted thousands", "many unreadable"],
)
def test_other_tables_are_refused(saved, text):
    with pytest.raises(InputError, match=r"run\.csv"):
        open_run(saved(text), ReadOptions(rate_hz=100, time_unit="s"))


@pytest.mark.parametrize("row", ["{0:.2f},{1:.2f}", "{1:.2f}"])
def test_an_unreadable_row_keeps_its_place(saved, read, row):
    rows = table("", row).split()
    rows[300] = "overflow"
    reader, scans = read(saved("\n".join(rows)), rate_hz=50)
    np.testing.assert_array_equal(scans[:, 0], np.where(np.arange(600) == 300, np.nan, VALUES))
    assert reader.scans == 599
    assert "overflow" in reader.problems[0]


@pytest.mark.parametrize("cell", ["n/a", "NaN", "", "#DIV/0!", "about 2"])
def test_a_damaged_first_row_is_not_taken_for_the_header(saved, read, cell):
    reader, _ = read(saved(table("RT (min),y", "{0:.6f},{1}", TIMES_S / 60).replace("2.000000", cell)))
    assert (reader.scans, reader.info.signal, axis(reader)) == (599, "y", (50, 120.02))
    assert "1 unreadable row" in reader.problems[0]


def test_rows_lost_at_the_end_are_reported(saved, read):
    reader, _ = read(saved(table() + "132.00,#REF!\n132.02,#REF!\n"))
    assert reader.scans == 600
    assert "2 unreadable rows" in reader.problems[0]


def test_a_line_cut_anywhere_invents_no_value(saved, read):
    whole = table().rstrip()
    for size in range(whole.rindex("\n") + 2, len(whole)):
        reader, scans = read(saved(whole[:size]))
        assert scans[:, 0].tolist() == VALUES[:-1].tolist()
        assert "cut short" in reader.truncated


@pytest.mark.parametrize("seed", range(24))
def test_growth_and_block_size_change_nothing(saved, read, monkeypatch, seed):
    random = np.random.default_rng(seed)
    times = random.uniform(0, 500) + np.arange(4000) / random.uniform(20, 200)
    times = np.delete(times, np.arange(2000, 2000 + random.choice([0, 1, 300])))
    times[3000:] -= random.choice([0, 5])
    row = "{0:." + str(random.integers(3, 9)) + "f};{1:.2f}"
    text = table("Zeit (min);Größe", row, times / 60, random.normal(0, 50, 4000))
    text = random.choice([str, continental])(text).replace("\n", random.choice(["\n", "\r\n", "\r"]))
    data = text.encode(random.choice(["utf-8", "utf-16", "cp1252"]))
    whole, expected = read(saved(data, "whole.csv"))

    monkeypatch.setattr(lines, "BLOCK_BYTES", int(random.integers(500, 9000)))
    reader, chunks = None, []
    for size in [*np.sort(random.integers(0, len(data), 25)), len(data)]:
        path = saved(data[:size])
        try:
            reader = reader or open_run(path, growing=True)
        except Incomplete:
            continue
        chunks += reader.chunks()
    chunks += reader.chunks(final=True)
    np.testing.assert_array_equal(np.concatenate(chunks), expected)
    assert (reader.info, reader.problems, reader.scans) == (whole.info, whole.problems, len(times))


def test_every_start_of_a_growing_file_is_waited_for(saved):
    text = "Run 7\nPoints,600\n" + table()
    for size in range(0, 1500, 7):
        with pytest.raises(Incomplete):
            open_run(saved(text[:size]), growing=True)


def test_an_unfinished_line_waits_until_final(saved):
    reader = open_run(saved(table().rstrip()), growing=True)
    assert sum(map(len, reader.chunks())) == 599
    assert sum(map(len, reader.chunks(final=True))) == 1
    saved(table() + "132.00,7.00\n")
    assert np.concatenate(list(reader.chunks())).tolist() == [[7]]


@pytest.mark.parametrize("later", [table().rstrip() + "5\n", table()[:5000], table(values=-VALUES)], ids=len)
def test_a_changed_past_is_noticed(saved, later):
    reader = open_run(saved(table().rstrip()), growing=True)
    list(reader.chunks(final=True))
    saved(later)
    with pytest.raises(Rewritten):
        list(reader.chunks())


def test_room_reserved_by_a_copy_is_not_consumed(saved):
    data = table().encode()
    reader = open_run(saved(data[:5003].ljust(len(data), b"\0")), growing=True)
    chunks = list(reader.chunks())
    saved(data)
    assert np.concatenate([*chunks, *reader.chunks()])[:, 0].tolist() == VALUES.tolist()


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-32", "cp1252"])
def test_small_text_files_in_any_encoding(saved, encoding):
    assert read_text(saved("run;Größe\r\nqc;5 µg\ré".encode(encoding))) == "run;Größe\nqc;5 µg\né"
