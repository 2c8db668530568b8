import netCDF4
import numpy as np
import pytest

from streamer.formats.write import write_andi, write_text

AXES = [(100.0, 0.001312), (50.08, 123.4), (1 / 0.0062, 0.0), (1 / 0.0504478, 420.0), (25.25, -2.5)]


@pytest.mark.parametrize("axis", AXES)
@pytest.mark.parametrize("kind", ["text", "trace", "spectra"])
def test_runs_read_back_exactly_with_their_gaps(tmp_path, read, kind, axis):
    random, path = np.random.default_rng(0), tmp_path / "run"
    channels = np.arange(40, 60) if kind == "spectra" else None
    scans = random.normal(0, 1e4, (3000, 1))
    if kind == "spectra":
        scans = (scans * (random.random((3000, 20)) < 0.2) * (channels < 55)).astype(np.float32)
    scans[1000:1200] = np.nan
    chunks = np.array_split(scans, [0, 1, 1100, 1150])
    if kind == "text":
        write_text(path, chunks, *axis)
    else:
        write_andi(path, chunks, *axis, channels, period_s=4.5)
    reader, back = read(path)
    np.testing.assert_array_equal(back, scans)
    assert (reader.info.rate_hz, reader.info.start_s) == axis
    assert reader.info.period_s == (None if kind == "text" else 4.5)
    assert (reader.scans, len(reader.problems)) == (2800, 1)
    assert list(tmp_path.iterdir()) == [path]


def test_the_netcdf_library_reads_what_is_written(tmp_path):
    scans = np.array([[1, 0, 2], [0, 0, 0], [0, 5, 0]], np.float32)
    write_andi(tmp_path / "ms.cdf", [scans[:2], scans[2:]], 10.0, 3.0, np.array([50, 51, 52]))
    with netCDF4.Dataset(tmp_path / "ms.cdf") as file:
        assert {name: variable[:].tolist() for name, variable in file.variables.items()} == {
            "scan_acquisition_time": [3, 3.1, 3.2],
            "total_intensity": [3, 0, 5],
            "scan_index": [0, 2, 2],
            "point_count": [2, 0, 1],
            "mass_values": [50, 52, 51],
            "intensity_values": [1, 2, 5],
        }
    write_andi(tmp_path / "fid.cdf", [scans[:, :1]], 10.0, 3.0, None, period_s=2)
    with netCDF4.Dataset(tmp_path / "fid.cdf") as file:
        assert file["ordinate_values"][:].tolist() == [1, 0, 0]
        assert (file["actual_sampling_interval"][...], file.modulation_period) == (0.1, 2)
