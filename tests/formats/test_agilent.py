import struct

import numpy as np
import pytest

from streamer.formats import Incomplete, open_run

STEPS = np.random.default_rng(0).normal(0, 15_000, 2000)
# Among them, values whose absolute form holds the escape word itself, or ends in a zero word.
COUNTS = np.append(np.cumsum(STEPS).astype(int), [0x7FFF_7FFF_7FFF, -(1 << 40), 1 << 32])


def ch_file(version, counts=COUNTS, closed=False):
    header = bytearray(b"\x03" + version.encode()).ljust(0x1800, b"\0")
    struct.pack_into(">ff", header, 0x11A, 500, 500 + 10 * (len(counts) - 1))
    struct.pack_into(">HH", header, 0x101A, 1, 100)
    struct.pack_into(">d", header, 0x127C, 0.25)
    if version == "179":
        return bytes(header) + np.asarray(counts, "<f8").tobytes()
    body, value, step = b"", 0, 0
    for count in map(int, counts):
        if abs(count - value - step) < 0x7FFF:
            body, step = body + struct.pack(">h", count - value - step), count - value
        else:
            body, step = body + b"\x7f\xff" + count.to_bytes(6, "big", signed=True), 0
        value = count
    return bytes(header) + body + b"\0\0" * closed


@pytest.mark.parametrize("closed", [False, True])
@pytest.mark.parametrize("counts", [COUNTS, np.arange(50)], ids=["rough", "ending in zero words"])
def test_a_closing_zero_is_no_scan(saved, read, counts, closed):
    reader, scans = read(saved(ch_file("181", counts, closed)))
    np.testing.assert_array_equal(scans[:, 0], counts / 4)
    assert reader.truncated is None


@pytest.mark.parametrize("version", ["179", "181"])
def test_a_cut_file_keeps_its_time_axis(saved, read, version):
    whole = ch_file(version)
    for size in range(0x1810, len(whole) - 16, 301):
        reader, scans = read(saved(whole[:size]))
        np.testing.assert_array_equal(scans[:, 0], COUNTS[: reader.scans] / 4)
        assert reader.truncated
        assert (reader.info.rate_hz, reader.last_s) == (100, 0.5 + (reader.scans - 1) / 100)


@pytest.mark.parametrize("version", ["179", "181"])
def test_a_growing_file(saved, version):
    whole = ch_file(version, closed=True)
    with pytest.raises(Incomplete):
        open_run(saved(whole[:0x1000]), growing=True)
    reader, chunks = open_run(saved(whole[:0x1810]), growing=True), []
    for size in [*range(0x1810, len(whole), 97), *range(len(whole) - 30, len(whole) + 1)]:
        if size >= reader.path.stat().st_size:
            saved(whole[:size])
            chunks += reader.chunks()
    chunks += reader.chunks(final=True)
    np.testing.assert_array_equal(np.concatenate(chunks)[:, 0], COUNTS / 4)
    assert reader.truncated is None


def test_a_folder_offers_its_signals(saved, read):
    saved(ch_file("179"), "a.d/fid1a.CH")
    second = saved(ch_file("181", [4, 8, 4, 9]), "a.d/TCD2B.ch")
    assert open_run(second.parent).info.other_signals == ("TCD2B.ch",)
    reader, scans = read(second.parent, signal="tcd2b")
    assert (reader.path, scans[:, 0].tolist()) == (second, [1, 2, 1, 2.25])
