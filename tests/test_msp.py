import numpy as np
import pytest
from shared_data import scorer

from streamer.msp import msp_records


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
    assert record == "Name: a Num Peaks: 9 b\nComments: x y\nNum Peaks: 2\n210 250\n254.5 999\n\n"


def test_an_empty_spectrum_still_has_a_name_and_a_peak():
    assert list(msp_records([""], np.array([50.0]), np.zeros((1, 1)))) == [
        "Name: unknown\nNum Peaks: 1\n50 0\n\n"
    ]
