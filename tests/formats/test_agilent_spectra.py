import shutil
import struct
import zipfile

import numpy as np
import pytest
from shared_data import shared

from streamer.errors import InputError
from streamer.formats import Incomplete, Rewritten, open_run
from streamer.formats.agilent import openlab

VENDOR = "data/formats/vendor"


@pytest.mark.parametrize("name", ["dad1.uv", "chemstation_130.ch", "red.D/DAD1B.ch"])
def test_values_equal_those_of_rainbow(read, name):
    path = shared(f"{VENDOR}/{name}")
    other = pytest.importorskip("rainbow.agilent.chemstation").parse_file(str(path))
    reader, scans = read(path)
    np.testing.assert_allclose(scans, other.data, rtol=1e-6)
    assert reader.info.channels is None or reader.info.channels.tolist() == other.ylabels.tolist()


def test_a_dx_file_offers_its_signals(read):
    path = shared(f"{VENDOR}/teal.dx")
    others = {file.name: file.data for file in pytest.importorskip("rainbow").read(str(path)).datafiles}
    assert len(open_run(path).info.other_signals) == 2
    for signal, name in {None: "DAD1A.CH", "dad1h": "DAD1H.CH", "spectr": "DAD1I.UV"}.items():
        reader, scans = read(path, signal=signal)
        np.testing.assert_allclose(scans, others[name], rtol=1e-6)
        assert (reader.truncated, reader.follows) == (None, False)
        assert reader.info.rate_hz == pytest.approx(2.5, rel=1e-5)


def test_a_dx_file_that_unpacks_too_far_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(openlab, "MAX_UNPACKED_BYTES", 1 << 20)
    with zipfile.ZipFile(tmp_path / "a.dx", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("injection.acmd", "")
        archive.writestr("a.CH", b"\x03179" + bytes(2 << 20))
    with pytest.raises(InputError, match="unpacks to over 1 MB"):
        open_run(tmp_path / "a.dx")


def test_mass_bins_keep_the_total_and_only_occupied_channels(read):
    for name in ("gcms_alkanes.D", "../andi_ms/HP/CENTSCNH.CDF"):
        _, unit = read(shared(f"{VENDOR}/{name}"))
        reader, fine = read(shared(f"{VENDOR}/{name}"), mass_bin=0.1)
        np.testing.assert_allclose(fine.sum(axis=1), unit.sum(axis=1), rtol=1e-5)
        assert fine.any(axis=0).all()
        assert np.diff(reader.info.channels).min() == pytest.approx(0.1)


@pytest.mark.parametrize("reserved", [False, True], ids=["appended", "room reserved"])
@pytest.mark.parametrize("name", ["yellow.D/data.ms", "dad1.uv", "red.D/DAD1B.ch", "yellow.D/FID1A.ch"])
def test_a_copy_is_followed_and_the_mark_waits_for_its_last_scan(saved, read, name, reserved):
    finished, expected = read(shared(f"{VENDOR}/{name}"))
    whole, reader, chunks = finished.path.read_bytes(), None, []
    saved(shared("data/formats/run_logs/finished/RUN.LOG").read_bytes(), "a.D/run.log")
    for size in [*range(1001, len(whole), len(whole) // 9), len(whole)]:
        path = saved(whole[:size].ljust(len(whole) * reserved, b"\0"), f"a.D/{finished.path.name}")
        for _ in range(2):
            try:
                reader = reader or open_run(path.parent, growing=True)
                chunks += reader.chunks()
            except (Incomplete, Rewritten):
                reader, chunks = None, []
        assert not (reader and reader.end_mark()) or reader.scans == finished.scans
    assert "RUN.LOG" in reader.end_mark()
    chunks += reader.chunks(final=True)
    np.testing.assert_array_equal(np.concatenate(chunks), expected)
    assert (reader.info.rate_hz, reader.info.start_s) == (finished.info.rate_hz, finished.info.start_s)
    assert reader.truncated is None


def test_a_new_mass_in_a_followed_file_asks_for_a_new_reader(saved):
    def record(scan, mass):
        return struct.pack(">HI6xH4xHH10s", 16, 1000 + 50 * scan, 1, mass * 20, 0x4005, b"\1" * 10)

    start = b"\x012\0\0".ljust(0x2F2, b"\0") + b"".join(record(scan, 57) for scan in range(200))
    reader = open_run(saved(start), growing=True)
    assert np.concatenate(list(reader.chunks())).tolist() == [[40]] * 200
    assert (reader.info.rate_hz, reader.end_mark()) == (20, None)
    saved(start + record(200, 59))
    with pytest.raises(Rewritten):
        list(reader.chunks())
    assert open_run(reader.path).info.channels.tolist() == [57, 58, 59]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_the_marks_of_chemstation_and_masshunter(saved, read, encoding):
    path = saved(shared(f"{VENDOR}/yellow.D/FID1A.ch").read_bytes(), "a.D/FID1A.ch")
    reader, _ = read(path)
    assert (reader.end_mark(), reader.awaits_mark()) == (None, False)
    for status, ended in ((1, False), (2, True)):
        saved(f"<Contents><AcqStatus>{status}</AcqStatus>".encode(encoding), "a.D/AcqData/Contents.xml")
        assert (bool(reader.end_mark()), reader.awaits_mark()) == (ended, not ended)
    shutil.rmtree(path.parent / "AcqData")
    for log, ended in (("unfinished", False), ("finished", True)):
        text = shared(f"data/formats/run_logs/{log}/RUN.LOG").read_text("utf-16")
        saved(text.encode(encoding), "a.D/RUN.LOG")
        assert (bool(reader.end_mark()), reader.awaits_mark()) == (ended, not ended)


def test_the_index_of_an_ms_file_is_a_mark(read):
    assert "index" in read(shared(f"{VENDOR}/gcms_alkanes.D"))[0].end_mark()
