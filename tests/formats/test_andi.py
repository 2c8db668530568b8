import netCDF4
import numpy as np
import pytest

from streamer.errors import InputError
from streamer.formats import Incomplete, andi, open_run

SPECTRA = np.random.default_rng(0).poisson(0.4, (300, 12)).astype(np.float32)
SPECTRA[0] += 1
SPECTRA[40:60] = 0


def write_spectra(path, kind, unlimited):
    """As another library writes them, with masses as scaled integers a little off nominal."""
    scans, columns = np.nonzero(SPECTRA)
    counts = np.bincount(scans, minlength=len(SPECTRA))
    with netCDF4.Dataset(path, "w", format=kind) as file:
        file.createDimension("scan_number", len(SPECTRA))
        file.createDimension("point_number", None if unlimited else len(scans))
        for name, dtype, axis, values in [
            ("scan_acquisition_time", "f8", "scan_number", 60 + np.arange(len(SPECTRA)) / 50),
            ("scan_index", "i4", "scan_number", np.cumsum(counts) - counts),
            ("point_count", "i4", "scan_number", counts),
            ("mass_values", "i2", "point_number", 500 + 10 * columns + np.resize([-2, 0, 6], len(scans))),
            ("intensity_values", "f4", "point_number", SPECTRA[scans, columns]),
        ]:
            file.createVariable(name, dtype, axis)[:] = values
        file["mass_values"].scale_factor = 0.1
    return path


@pytest.mark.parametrize("unlimited", [False, True])
@pytest.mark.parametrize("kind", ["NETCDF3_CLASSIC", "NETCDF3_64BIT_OFFSET", "NETCDF3_64BIT_DATA", "NETCDF4"])
def test_spectra_in_every_layout(tmp_path, read, monkeypatch, kind, unlimited):
    monkeypatch.setattr(andi, "BLOCK_SCANS", 77)
    monkeypatch.setattr(andi, "CHUNK_VALUES", 300)
    reader, scans = read(write_spectra(tmp_path / "run.cdf", kind, unlimited))
    np.testing.assert_array_equal(scans, SPECTRA)
    assert reader.info.channels.tolist() == list(range(50, 62))
    assert (reader.info.rate_hz, reader.info.start_s, reader.truncated) == (50, 60, None)


@pytest.mark.parametrize("unlimited", [False, True])
def test_a_file_cut_anywhere_gives_only_real_scans(tmp_path, saved, read, unlimited):
    whole = write_spectra(tmp_path / "whole.cdf", "NETCDF3_CLASSIC", unlimited).read_bytes()
    counts = set()
    for size in range(1, len(whole), 83):
        try:
            reader, scans = read(saved(whole[:size]))
        except Incomplete:
            continue
        np.testing.assert_array_equal(scans, SPECTRA[: reader.scans])
        assert reader.truncated
        assert reader.last_s == 60 + (reader.scans - 1) / 50
        counts.add(reader.scans)
    assert len(counts) > 30


def test_a_cut_netcdf4_file_is_incomplete(tmp_path, saved):
    whole = write_spectra(tmp_path / "whole.cdf", "NETCDF4", False).read_bytes()
    for size in (20, 600, len(whole) - 10):
        with pytest.raises(Incomplete, match="truncated"):
            open_run(saved(whole[:size]))


def test_values_never_written_are_not_scans(tmp_path, read):
    with netCDF4.Dataset(tmp_path / "run.cdf", "w", format="NETCDF3_CLASSIC") as file:
        file.retention_unit = "Minutes"
        file.createDimension("point_number", 100)
        file.createVariable("actual_sampling_interval", "f4")[...] = 1 / 6000
        file.createVariable("ordinate_values", "f4", "point_number")[:60] = np.arange(60)
    reader, scans = read(tmp_path / "run.cdf")
    assert scans[:, 0].tolist() == list(range(60))
    assert (reader.info.rate_hz, reader.last_s) == (100, 0.59)
    assert "60 of its 100" in reader.truncated


def test_other_netcdf_is_refused(tmp_path):
    with netCDF4.Dataset(tmp_path / "weather.nc", "w") as file:
        file.createDimension("day", 3)
        file.createVariable("rain", "f4", "day")[:] = 1
    with pytest.raises(InputError, match="not a chromatogram"):
        open_run(tmp_path / "weather.nc")
