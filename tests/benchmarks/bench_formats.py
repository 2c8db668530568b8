"""Speed and memory of each reader, opening included."""

import sys
import tempfile
import time
import tracemalloc
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

from shared_data import SHARED

from streamer.formats import open_run

VENDOR = ["yellow.D/data.ms", "dad1.uv", "teal.dx", "29_qc_no_dil_milliq_subset.mzML", "ladder.txt"]
OTHERS = ["real/allergens.D", "made/streaky.csv", "made/coeluting.cdf", "peak_tables/chromatof/wt_t1_a.csv"]


def read(path):
    reader = open_run(path)
    return reader, sum(map(len, reader.chunks()))


def made_tables(folder):
    random = np.random.default_rng(0)
    for name, top, side in (
        ("wide.csv", np.arange(40, 340), np.arange(12_000) / 100),
        ("folded.csv", np.arange(600) / 100, 6.0 * np.arange(600)),
    ):
        rows = np.c_[side, random.poisson(30, (len(side), len(top)))]
        header = ",".join(["Time (s)", *map(str, top)])
        np.savetxt(folder / name, rows, "%g", ",", header=header, comments="")
        yield folder / name


def main():
    print("format, file size, scans, CPU time, memory")
    with tempfile.TemporaryDirectory() as folder:
        paths = [SHARED / "data" / name for name in [*OTHERS, *(f"formats/vendor/{name}" for name in VENDOR)]]
        for path in [*filter(Path.exists, paths), *made_tables(Path(folder))]:
            read(path)
            start = time.process_time()
            reader, scans = read(path)
            cpu_s = time.process_time() - start
            tracemalloc.start()
            read(path)
            peak_mb = tracemalloc.get_traced_memory()[1] / 1e6
            tracemalloc.stop()
            size_mb = reader.path.stat().st_size / 1e6
            print(f"{reader.info.format:22}{size_mb:6.1f} MB{scans:9,}{cpu_s:7.2f} s{peak_mb:6.0f} MB peak")


if __name__ == "__main__":
    main()
