"""Run all benchmarks, or those named: `make bench ARGS="peaks speed"`."""

import importlib
import os
import sys
from pathlib import Path

if __name__ == "__main__":
    for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
        os.environ[name] = "1"
    folder = Path(__file__).parent
    sys.path.append(str(folder.parent))
    for name in sys.argv[1:] or sorted(
        path.stem.removeprefix("bench_") for path in folder.glob("bench_*.py")
    ):
        print(f"\n## {name}\n", flush=True)
        importlib.import_module(f"bench_{name}").main()
