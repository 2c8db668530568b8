"""Writing files so that they appear whole or not at all, even if the power fails."""

import io
import os
import time
from pathlib import Path
from typing import Any

import numpy as np


def write_whole(path: Path, content: bytes) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f".{path.name}.part")
    with partial.open("wb") as file:
        file.write(content)
        file.flush()
        os.fsync(file.fileno())
    # Windows refuses while another program reads the old file.
    for wait_s in (0.02, 0.1, None):
        try:
            partial.replace(path)
            return
        except PermissionError:
            if wait_s is None:
                raise
            time.sleep(wait_s)


def save_arrays(path: Path, **arrays: Any) -> None:
    content = io.BytesIO()
    np.savez(content, **arrays)
    write_whole(path, content.getvalue())
