"""A run's scans on disk, in an append-only file that survives being cut off at any byte.

docs/architecture.md describes the format.
"""

import hashlib
import os
import struct
import zlib
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from streamer.errors import InputError
from streamer.files import sync_folder

MAGIC = b"GCXGCJ01"
HEAD = struct.Struct("<3sBIII")
"""dtype, layout, scans, channels, bytes of payload. The payload and a CRC-32 of both follow."""
CRC = struct.Struct("<I")
DENSE, SPARSE = range(2)
DTYPES = ("<f4", "<f8", "<i4")
VALUES_PER_RECORD = 1 << 19


def _encode(scans: np.ndarray) -> bytes:
    if scans.dtype.str not in DTYPES:
        scans = scans.astype("<f8")
    present = scans != 0
    if np.count_nonzero(present) < 0.6 * scans.size:
        layout, payload = SPARSE, np.packbits(present).tobytes() + scans[present].tobytes()
    else:
        layout, payload = DENSE, scans.tobytes()
    body = HEAD.pack(scans.dtype.str.encode(), layout, *scans.shape, len(payload)) + payload
    return body + CRC.pack(zlib.crc32(body))


def _decode(body: bytes) -> np.ndarray:
    dtype, layout, count, channels, _ = HEAD.unpack_from(body)
    if layout == DENSE:
        return np.frombuffer(body, dtype.decode(), count * channels, HEAD.size).reshape(count, channels)
    mask = np.frombuffer(body, np.uint8, (count * channels + 7) // 8, HEAD.size)
    present = np.flatnonzero(np.unpackbits(mask).view(np.bool_))
    values = np.zeros(count * channels, dtype.decode())
    values[present] = np.frombuffer(body, values.dtype, len(present), HEAD.size + len(mask))
    return values.reshape(count, channels)


class JournalReader:
    """Follows a journal that may still be growing."""

    def __init__(self, path: Path) -> None:
        self.path, self.offset, self.scans = path, len(MAGIC), 0

    def read(self) -> np.ndarray | None:
        """The next few megabytes of scans, or None at the present end."""
        blocks, values = [], 0
        with self.path.open("rb") as file:
            if not MAGIC.startswith(file.read(len(MAGIC))):
                raise InputError(f"{self.path}: not a journal that this version can read")
            size = os.fstat(file.fileno()).st_size
            file.seek(self.offset)
            while values < VALUES_PER_RECORD and len(head := file.read(HEAD.size)) == HEAD.size:
                length = HEAD.unpack(head)[-1]
                if self.offset + HEAD.size + length + CRC.size > size:
                    break
                body = head + file.read(length)
                if file.read(CRC.size) != CRC.pack(zlib.crc32(body)):
                    break
                blocks.append(_decode(body))
                self.offset += len(body) + CRC.size
                self.scans += len(blocks[-1])
                values += blocks[-1].size
        return None if not blocks else blocks[0] if len(blocks) == 1 else np.concatenate(blocks)

    def __iter__(self) -> Iterator[np.ndarray]:
        while (scans := self.read()) is not None:
            yield scans


class JournalWriter:
    """Opening one drops a last record that was cut off. No file is held open between calls."""

    def __init__(self, path: Path) -> None:
        self.path = path
        if not path.exists() or path.stat().st_size < len(MAGIC):
            path.write_bytes(MAGIC)
            sync_folder(path.parent)
        reader = JournalReader(path)
        for _ in reader:
            pass
        self._size, self.scans = reader.offset, reader.scans
        os.truncate(path, self._size)

    def append(self, scans: np.ndarray) -> None:
        """After an OSError, `scans` still counts exactly what the journal holds."""
        step = max(1, VALUES_PER_RECORD // scans.shape[1])
        for first in range(0, len(scans), step):
            block = scans[first : first + step]
            record = _encode(block)
            with self.path.open("r+b") as file:
                file.seek(self._size)
                file.write(record)
            self._size += len(record)
            self.scans += len(block)

    def sync(self) -> None:
        with self.path.open("r+b") as file:
            os.fsync(file.fileno())


class ScanDigest:
    """SHA-256 of the scans as little-endian float64, which no division into messages changes."""

    def __init__(self) -> None:
        self._hash = hashlib.sha256()

    def update(self, scans: np.ndarray) -> None:
        self._hash.update(np.ascontiguousarray(scans, "<f8").data)

    def hex(self) -> str:
        return self._hash.hexdigest()
