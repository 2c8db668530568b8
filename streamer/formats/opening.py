"""Finds a run's signal file and recognises its format by content."""

import os
import re
import stat
from collections.abc import Callable
from dataclasses import replace
from importlib import import_module
from pathlib import Path

from ..errors import InputError
from .lines import encoding_of, is_text
from .peak_table import PeakTableReader, find_header
from .reader import Incomplete, Reader, ReadOptions, choose_signal, read_bytes, readable

RUN_SUFFIXES = frozenset({".csv", ".tsv", ".txt", ".dat", ".asc", ".arw", ".cdf", ".nc", ".ch", ".d"})
SIGNAL_SUFFIXES = (".ch", ".ms", ".uv")  # in a .D folder, in order of preference
HEAD_BYTES = 4096
NO_OPTIONS = ReadOptions()

# How a file starts, and its reader's module and class. Modules load on use. Any other text is a table.
READERS = {
    rb"CDF[\x01\x02\x05]|\x89HDF\r\n": ("andi", "AndiReader"),
    rb"\x03(179|181)": ("agilent", "ChReader"),
}
EXPORT = "not supported; export the run as ANDI (.cdf)"
REFUSALS = {
    rb"\x03130|\x0230|\x0281|\x018\0": f"an Agilent .ch file of a version other than 179 and 181 is {EXPORT}",
    rb"\x03131|\x0231": f"an Agilent .uv file is {EXPORT}",
    rb"\x012\0\0": f"an Agilent .ms file is {EXPORT}",
    rb"(?s).{0,1000}<(indexed)?mzML": f"mzML is {EXPORT}",
    rb"(?is).*[\r\n]Num ?Peaks:": "not a chromatogram: it is a library of spectra",
    rb"PK\x03\x04": "a zip archive (such as .xlsx or Agilent .dx), not a chromatogram that can be read",
    rb"\x1f\x8b|BZh\d": "a compressed archive, not a chromatogram; unpack it first",
    rb"(\xef\xbb\xbf)?\s*(<[?!a-zA-Z]|\{|%PDF)": "not a chromatogram: it is XML, HTML, JSON or PDF",
}


def open_run(
    path: str | os.PathLike[str], options: ReadOptions = NO_OPTIONS, growing: bool = False
) -> Reader:
    """A reader for a file or a .D folder. With `growing`, its end is not taken as the run's end."""
    path = Path(path)
    with readable(path):
        if not path.is_dir():
            return _open_file(path, options, growing)
        files = _signal_files(path)
        chosen = files.pop(choose_signal(path, [file.name for file in files], options.signal))
        reader = _open_file(chosen, options, growing)
        reader.info = replace(
            reader.info, signal=chosen.name, other_signals=tuple(file.name for file in files)
        )
        return reader


def signal_file(path: Path, options: ReadOptions) -> Path:
    """The file that `open_run` would read."""
    if not path.is_dir():
        return path
    files = _signal_files(path)
    return files[choose_signal(path, [file.name for file in files], options.signal)]


def run_name(path: str | os.PathLike[str]) -> str:
    """The file's name without its suffix, or that of the .D folder which is or holds the signal."""
    path = Path(os.path.abspath(path))  # noqa: PTH100 - resolve() would rename a run after a link's target
    if path.parent.suffix.lower() == ".d" and path.suffix.lower() in SIGNAL_SUFFIXES:
        return path.parent.stem
    return path.stem


def _signal_files(folder: Path) -> list[Path]:
    files = [
        file for file in folder.iterdir() if file.suffix.lower() in SIGNAL_SUFFIXES and file.name[0] != "."
    ]
    if not files and folder.suffix.lower() == ".d":
        raise Incomplete(f"{folder}: holds no signal file (.ch)")
    if not files:
        raise InputError(f"{folder}: a folder, but not an Agilent .D folder; name the files in it")
    return sorted(files, key=lambda file: (SIGNAL_SUFFIXES.index(file.suffix.lower()), file.name.lower()))


def _open_file(path: Path, options: ReadOptions, growing: bool) -> Reader:
    if not stat.S_ISREG(path.stat().st_mode):
        raise InputError(f"{path}: not a regular file")
    head = read_bytes(path, 0, HEAD_BYTES)
    if not head.strip(b"\0"):
        raise Incomplete(f"{path}: is empty" if not head else f"{path}: starts with nothing but zero bytes")
    if len(head) < 8:
        raise Incomplete(f"{path}: too short for a chromatogram ({len(head)} bytes)")
    return _recognise(path, head)(path, options, growing)


def _recognise(path: Path, head: bytes) -> Callable[[Path, ReadOptions, bool], Reader]:
    found = next((reader for start, reader in READERS.items() if re.match(start, head)), None)
    for start, refusal in REFUSALS.items():
        if not found and re.match(start, head):
            raise InputError(f"{path}: {refusal}")
    if not found and not is_text(head):
        raise InputError(f"{path}: not a chromatogram: neither text, ANDI netCDF nor an Agilent .ch file")
    if not found and find_header(re.sub(r"\r\n?", "\n", head.decode(encoding_of(head), "replace"))):
        return PeakTableReader
    module, name = found or ("text", "TextReader")
    return getattr(import_module(f".{module}", __package__), name)
