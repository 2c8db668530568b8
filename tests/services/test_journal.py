import numpy as np
from streamer.services.ingest.journal import JournalReader, JournalWriter


def blocks():
    rng = np.random.default_rng(0)
    return [rng.poisson(0.2, (7, 5)).astype("<i4"), rng.normal(size=(3, 5)), np.full((2, 5), np.nan, "<f4")]


def test_cut_at_any_byte_it_keeps_its_whole_records_and_goes_on(tmp_path):
    path = tmp_path / "run.scans"
    writer, ends = JournalWriter(path), []
    for block in blocks():
        writer.append(block)
        ends.append(path.stat().st_size)
    content = path.read_bytes()
    for size in range(len(content) + 1):
        path.write_bytes(content[:size])
        kept = blocks()[: sum(end <= size for end in ends)]
        writer = JournalWriter(path)
        assert writer.scans == sum(map(len, kept))
        writer.append(np.ones((1, 5)))
        expected = np.concatenate([*kept, np.ones((1, 5))])
        np.testing.assert_array_equal(np.concatenate(list(JournalReader(path))), expected)


def test_a_damaged_record_gives_no_false_values(tmp_path):
    path = tmp_path / "run.scans"
    writer = JournalWriter(path)
    for block in blocks()[:2]:
        writer.append(block)
    content = bytearray(path.read_bytes())
    content[-20] ^= 1
    path.write_bytes(content)
    np.testing.assert_array_equal(np.concatenate(list(JournalReader(path))), blocks()[0])
