import numpy as np
import pytest

from streamer.formats import ReadOptions, open_run


@pytest.fixture
def read():
    """Reads a whole run: gives the reader and its scans."""

    def read(path, **options):
        reader = open_run(path, ReadOptions(**options))
        return reader, np.concatenate(list(reader.chunks()))

    return read


@pytest.fixture
def saved(tmp_path):
    def saved(content, name="run.csv"):
        path = tmp_path / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return saved
