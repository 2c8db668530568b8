import numpy as np
import pytest
from shared_data import scorer, shared

from streamer.errors import InputError
from streamer.msp import msp_records, read_msp


def test_the_scorer_reads_back_every_spectrum_in_order(tmp_path):
    spectra = np.random.default_rng(0).lognormal(0, 1, (4, 30))
    spectra[1], spectra[2, :5] = 0, [np.nan, -3, np.inf, 0, 1e-9]
    path = tmp_path / "spectra.msp"
    path.write_text("".join(msp_records("abcd", np.arange(40.0, 70), spectra)), encoding="utf-8")
    read = scorer("score_compounds").read_msp(path)[:, 40:70]
    spectra[2, :5] = 0
    expected = 999 * spectra / np.maximum(spectra.max(axis=1, keepdims=True), 1e-30)
    assert read == pytest.approx(expected, abs=0.5)


def test_text_stays_on_its_line_and_wavelengths_ascend():
    (record,) = msp_records(
        ["a\nNum Peaks: 9\u2028b"], np.array([254.5, 210]), np.array([[2.0, 0.5]]), ["x\r\ny"]
    )
    assert record == "Name: a Num Peaks: 9 b\r\nComments: x y\r\nNum Peaks: 2\r\n210 250\r\n254.5 999\r\n\r\n"


def test_an_empty_spectrum_still_has_a_name_and_a_peak():
    assert list(msp_records([""], np.array([50.0]), np.zeros((1, 1)))) == [
        "Name: unknown\r\nNum Peaks: 1\r\n50 0\r\n\r\n"
    ]


@pytest.mark.parametrize(
    ("file", "count", "name", "first_peak"),
    [
        ("dialects/Hydrogen_chloride.msp", 1, "Hydrogen chloride", [35, 169.85]),
        ("dialects/MoNA-export-GC-MS-first10.msp", 10, "1-NITROPYRENE", [51, 2.66]),
        ("dialects/golm.msp", 3, "M000000_A097001", [70, 10]),
        ("dialects/multiline_semicolon.msp", 2, "Compound A", [12, 0]),
        ("massbank_ei.msp", 1153, "alpha-MethylBenzylamine", [85.6, 207]),
    ],
)
def test_dialects(file, count, name, first_peak):
    entries = list(read_msp(shared(f"data/spectra/{file}")))
    assert len(entries) == count
    assert entries[0].name.startswith(name)
    assert entries[0].peaks[0].tolist() == first_peak


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize(
    ("field", "index"),
    [
        ("RI: 986,97", 986.97),
        ("RETENTIONINDEX: -1", np.nan),
        ("Retention_index: StdNP=650/5/9 SemiStdNP=654/8/200 StdPolar=957/9/90", 654),
        ('Comments: "column=DB-5" "retention index=1051.5"', 1051.5),
    ],
)
def test_fields_in_any_encoding(tmp_path, encoding, field, index):
    text = f'NAME: Bénzene\r\nCAS#: 71432; NIST#: 1\r\n{field}\r\nNum peaks: 2\r\n(77 2,5) (78 9) "M+"'
    (tmp_path / "a.msp").write_bytes(text.encode(encoding))
    (entry,) = read_msp(tmp_path / "a.msp")
    assert entry[:4] == ("Bénzene", "71-43-2", "", pytest.approx(index, nan_ok=True))
    assert entry.peaks.tolist() == [[77, 2.5], [78, 9]]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("Name: b\nNum Peaks: 2\n1 2\n", "line 6: 'Num Peaks' is 2, but 1 follow"),
        ("Name: b\nNum Peaks: 2\n1 2\n3 x\n", "line 8: '3 x' is not"),
        ("Name: b\nNum Peaks: many\n", "line 6: 'Num Peaks' is 'many'"),
        ("Name: b\n1 2\n", "line 5: .*no 'Num Peaks'"),
        ("Name: b\n1 2\nName: c\nNum Peaks: 0\n", "line 5: 'b' has no 'Num Peaks'"),
        ("MW: 2\nNum Peaks: 0\n", "line 5: .*no 'Name'"),
        ("Name: b\nNum Peaks: 1\n1e9 2\n", "line 6: .*m/z"),
    ],
)
def test_errors_name_the_line(tmp_path, text, message):
    (tmp_path / "a.msp").write_text("Name: a\nNum Peaks: 1\n5 5\n\n" + text)
    with pytest.raises(InputError, match=f"a.msp, {message}"):
        list(read_msp(tmp_path / "a.msp"))
