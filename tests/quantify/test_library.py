import numpy as np
import pytest
from shared_data import shared

from streamer.errors import InputError
from streamer.msp import msp_records, read_msp
from streamer.quantify.library import identify, load_library, match_value
from streamer.quantify.library_settings import LibrarySettings

MASSES = np.arange(40.0, 300)


def test_match_value_is_the_squared_weighted_cosine_over_the_common_range():
    a, b = np.random.default_rng(0).lognormal(0, 2, (2, len(MASSES)))
    u, v = np.sqrt(a * MASSES)[20:], np.sqrt(b * MASSES)[20:]
    values = match_value(np.array([a, 0 * a]), MASSES, np.array([a, b])[:, 20:], MASSES[20:] + 0.2)
    assert values == pytest.approx(np.array([[1000, 1000 * (u @ v) ** 2 / (u @ u) / (v @ v)], [0, 0]]))
    assert match_value(a, MASSES, a, MASSES + 500).tolist() == [[0]]


def test_noisy_spectra_of_a_narrower_range_find_their_entries():
    path, rng = shared("data/spectra/massbank_ei.msp"), np.random.default_rng(1)
    entries = list(read_msp(path))[::10]
    spectra = np.array(
        [np.histogram(e.peaks[:, 0], np.r_[MASSES, 300] - 0.3, weights=e.peaks[:, 1])[0] for e in entries]
    )
    counts = rng.poisson(20_000 * spectra / spectra.sum(axis=1, keepdims=True))
    found = identify(
        np.r_[counts, rng.random((1, len(MASSES))) ** 30], MASSES, None, LibrarySettings(path=path)
    )
    assert np.mean([name == entry.name for name, entry in zip(found["name"], entries, strict=False)]) > 0.95
    assert found["name"][-1] == found["cas"][-1] == ""
    assert np.isnan(found["match"][-1])


def test_retention_index_tells_isomers_apart(tmp_path):
    spectra, path = np.tile(np.random.default_rng(2).random(len(MASSES)), (4, 1)), tmp_path / "isomers.msp"
    path.write_bytes(
        "".join(msp_records(["meta", "ortho"], MASSES, spectra[:2], ["RI=866", "RI=888"])).encode()
    )
    found = identify(spectra, MASSES, np.array([868, 885, 1200, np.nan]), LibrarySettings(path=path))
    assert found["name"] == ["meta", "ortho", "", "meta"]
    assert found["library_ri"][:2] == [866, 888]
    assert found["match"][0] == 1000
    assert identify(spectra[:0], MASSES, None, LibrarySettings(path=path))["name"] == []
    assert identify(spectra, MASSES + 500, None, LibrarySettings(path=path))["name"] == 4 * [""]


def test_a_library_is_read_again_only_when_it_changes(tmp_path):
    path = tmp_path / "own.msp"
    with pytest.raises(InputError, match=r"own\.msp"):
        load_library(path)
    path.write_text("Name: a\nNum Peaks: 1\n50 9\n")
    assert load_library(path) is load_library(path)
    path.write_text("Name: other\nNum Peaks: 1\n50 9\n")
    assert load_library(path).names == ["other"]
