import numpy as np
import pytest
from shared_data import shared

from streamer.errors import InputError
from streamer.formats import open_run
from streamer.msp import msp_records, read_msp
from streamer.quantify.library import identify, load_library, match_value, search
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


def spectrum(ions, masses=MASSES):
    return np.array([ions.get(int(mass), 0.0) for mass in masses])


def library_of(path, entries):
    masses = np.arange(20.0, 600)
    spectra = np.array([spectrum(ions, masses) for _, ions in entries])
    path.write_bytes("".join(msp_records([name for name, _ in entries], masses, spectra)).encode())
    return LibrarySettings(path=path)


def test_one_cluster_of_isotopes_names_nothing(tmp_path):
    cluster = {218: 100, 219: 20, 220: 8, 221: 2}
    rich = {120: 100, 121: 9, 91: 40, 65: 10}
    settings = library_of(tmp_path / "own.msp", [("cluster", cluster), ("rich", rich)])
    found = identify(np.array([spectrum(cluster), spectrum(rich)]), MASSES, None, settings)
    assert found["name"] == ["", "rich"]
    assert found["library_note"] == ["too few ions", ""]


def test_an_entry_that_lies_mostly_outside_the_scanned_range_names_nothing(tmp_path):
    ions = {58: 100, 73: 90, 100: 80, 202: 9, 230: 5, 245: 3}
    settings = library_of(tmp_path / "own.msp", [("amine", ions)])
    assert identify(spectrum(ions)[None], MASSES, None, settings)["name"] == ["amine"]
    found = identify(spectrum(ions, MASSES[160:])[None], MASSES[160:], None, settings)
    assert found["name"] == [""]
    assert "outside the scanned range" in found["library_note"][0]


def test_bleed_is_recognised_and_takes_only_a_siloxanes_name(tmp_path):
    bleed = {207: 100, 208: 20, 209: 12, 281: 30, 191: 10, 73: 15}
    silylated = {73: 100, 147: 80, 148: 12, 133: 5, 190: 6, 219: 5}
    spectra = np.array([spectrum(bleed), spectrum({207: 1}), spectrum(silylated)])
    entries = [("ester", bleed | {105: 20, 118: 25}), ("oxalate", silylated)]
    found = identify(spectra, MASSES, None, library_of(tmp_path / "a.msp", entries))
    assert found["name"] == ["", "", "oxalate"]
    assert found["library_note"] == ["siloxane bleed", "siloxane bleed", ""]
    found = identify(spectra, MASSES, None, library_of(tmp_path / "b.msp", [*entries, ("D3", bleed)]))
    assert found["name"] == ["D3", "", "oxalate"]


@pytest.mark.parametrize("pairs_per_block", [1, 1 << 20])
def test_the_best_three_names_are_kept_with_their_spectra(tmp_path, monkeypatch, pairs_per_block):
    monkeypatch.setattr("streamer.quantify.library.PAIRS_PER_BLOCK", pairs_per_block)
    ions = {65: 100, 91: 400, 120: 999}
    entries = [(name, ions | {77: extra}) for name, extra in zip("dcaab", (200, 150, 0, 20, 90), strict=True)]
    settings = library_of(tmp_path / "own.msp", entries)
    hits = search(np.array([0 * MASSES, spectrum(ions)]), MASSES, None, settings).hit_columns()
    assert hits["name"] == ["a", "b", "c"]
    assert (hits["compound"], hits["rank"], hits["ions"]) == ([2, 2, 2], [1, 2, 3], [3, 3, 3])
    assert hits["match"][0] == 1000 > hits["match"][1] > hits["match"][2]
    assert hits["spectrum"][1] == "65:100 77:90 91:400 120:999"


def test_no_real_spectrum_is_named_from_m_z_200_up():
    """The run's scans hold bleed and aromatics, and the library silylated metabolites."""
    reader = open_run(shared("data/real/ms_pair/Test_reference_chromatogram.cdf"))
    scans = np.concatenate(list(reader.chunks()))
    strongest = scans[np.argsort(-scans.sum(axis=1))[:3000]]
    settings = LibrarySettings(path=shared("data/spectra/massbank_ei.msp"))
    found = identify(strongest, reader.info.channels, None, settings)
    assert set(found["name"]) == {""}
    assert {"siloxane bleed", "too few ions"} <= set(found["library_note"])
