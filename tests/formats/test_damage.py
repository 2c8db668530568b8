"""Seeded damage to a small file of each kind. GCXGC_DAMAGE_ROUNDS asks for a longer search."""

import os

import numpy as np
import pytest
from shared_data import shared

from streamer.errors import InputError
from streamer.formats import open_run

ROUNDS = int(os.environ.get("GCXGC_DAMAGE_ROUNDS", 20))
VENDOR = {
    "gcms_alkanes.D/data.ms": 20_000,
    "dad1.uv": 15_000,
    "red.D/DAD1B.ch": None,
    "29_qc_no_dil_milliq_subset.mzML": 60_000,
    "multichannel_chrom.txt": 9000,
    "CHROMTAB.CSV": 4000,
}


def sample(kind):
    if kind in ("wide", "folded"):
        top, step = (np.arange(50, 60), 0.01) if kind == "wide" else (np.arange(10) / 5, 2)
        rows = np.c_[60 + step * np.arange(40), np.random.default_rng(0).normal(9, 2, (40, 10))]
        lines = [["Time (s)", *map(str, top)], *([f"{value:.2f}" for value in row] for row in rows)]
        return "".join(",".join(line) + "\n" for line in lines).encode()
    folder = "peak_tables" if kind.startswith(("gc_", "chromatof")) else "formats/vendor"
    return shared(f"data/{folder}/{kind}").read_bytes()[
        : VENDOR.get(kind, None if kind == "teal.dx" else 12_000)
    ]


TABLES = ["chromatof/SampleA.txt", "gc_image/GCxGC_20200819_0059.h5_img01_Blob_Table.csv"]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("kind", [*VENDOR, *TABLES, "teal.dx", "wide", "folded"])
def test_damage_gives_a_run_or_one_line_of_refusal(saved, kind):
    random, whole, read = np.random.default_rng(2), np.frombuffer(sample(kind), np.uint8), 0
    for _ in range(ROUNDS):
        damaged = whole.copy()
        places = random.integers(
            0, min(random.choice([400, 6500, len(whole)]), len(whole)), random.integers(1, 6)
        )
        damaged[places * random.choice([1, 1, -1])] = random.choice(
            [*range(256), *b'\0\n",;-.e9' * 20], len(places)
        )
        try:
            reader = open_run(saved(damaged.tobytes()))
            assert sum(np.isfinite(chunk[:, 0]).sum() for chunk in reader.chunks()) == reader.scans
            read += 1
        except InputError as error:
            assert "\n" not in str(error)
    assert read


@pytest.mark.parametrize("kind", [*VENDOR, "wide", "folded"])
def test_a_cut_file_gives_only_its_real_scans(saved, read, kind):
    whole = sample(kind)
    full, expected = read(saved(whole))
    for size in np.random.default_rng(3).integers(len(whole) * 0.8, len(whole) - 10, ROUNDS // 3):
        reader, scans = read(saved(whole[:size]))
        channels = reader.info.channels
        columns = slice(None) if channels is None else np.isin(full.info.channels, channels)
        np.testing.assert_array_equal(scans, expected[: len(scans), columns])
        assert reader.first_s == full.first_s
        assert reader.truncated or kind in ("wide", "folded", "CHROMTAB.CSV")
