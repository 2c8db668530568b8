"""Spectra as MSP text, the format of NIST MS Search."""

import math
import re
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from .errors import InputError
from .formats.reader import readable
from .formats.text.lines import Lines

BASE_PEAK = 999
MOST_NAME_CHARS, MOST_COMMENT_CHARS = 511, 1023
HIGHEST_MASS = 100_000
MOST_RECORD_CHARS = 1 << 23

NAME_KEYS = ("name", "compoundname", "title")
CAS_KEYS = ("cas", "casno", "casnumber", "casrn", "metbcas")
FORMULA_KEYS = ("formula", "molecularformula")
INDEX_KEYS = ("ri", "retentionindex", "retindex", "kovats", "kovatsindex", "kovatsri", "lri")
COUNT_LINE = re.compile(r"^[ \t]*num(?:ber)?[ _]*(?:of[ _])?peaks[ \t]*[:=](.*)", re.I | re.M)
FIELD_LINE = re.compile(r"\n[ \t]*[^\W\d]")
FIELD = re.compile(r"^([^:=\n]+)[:=](.*)", re.M)
REMARK = re.compile(r'"[^"\n]*"|#.*')
DELIMITERS = str.maketrans(",;:()[]{}", 9 * " ")
NUMBER = r"(\d+(?:[.,]\d+)?)"
INDEX_IN_FIELD = [
    re.compile(start + NUMBER, re.I) for start in ("^", r"\b(?:SemiStdNP|s)=", r"\b(?:StdNP|n|any)=")
]
"""NIST gives an index for each kind of column; the polar one is of no use beside the others."""
INDEX_IN_COMMENT = re.compile(r"\b(?:RI|retention[ _]?index|SemiStdNP) ?[=:] ?" + NUMBER, re.I)


class LibrarySpectrum(NamedTuple):
    name: str
    cas: str
    formula: str
    retention_index: float
    """NaN where none is given."""
    peaks: np.ndarray
    """(peaks, 2): m/z and intensity."""


def _one_line(text: str) -> str:
    return " ".join("".join(letter if letter.isprintable() else " " for letter in text).split())


def _peak_lines(channels: np.ndarray, spectrum: np.ndarray) -> list[str]:
    values = np.where(np.isfinite(spectrum) & (spectrum > 0), spectrum, 0.0).astype(float)
    if not values.any():
        # Readers skip or refuse a record without peaks, which would shift all that follow.
        return [f"{channels[0]:.8g} 0"]
    heights = np.rint(BASE_PEAK * (values / values.max())).astype(int)
    return [f"{channels[index]:.8g} {heights[index]}" for index in np.flatnonzero(heights)]


def msp_records(
    names: Iterable[str], channels: np.ndarray, spectra: np.ndarray, comments: Iterable[str] | None = None
) -> Iterator[str]:
    """One record for each row of `spectra`, each ending in a blank line, with the CRLF that NIST asks for.

    `channels` are m/z or nm. The base peak is scaled to 999, and what rounds to 0 or less is left out.
    """
    order = np.argsort(channels, kind="stable")
    ascending = np.asarray(channels)[order]
    comments = [""] * len(spectra) if comments is None else comments
    for name, spectrum, comment in zip(names, spectra, comments, strict=True):
        lines = [f"Name: {_one_line(name)[:MOST_NAME_CHARS] or 'unknown'}"]
        if comment := _one_line(comment):
            lines.append(f"Comments: {comment[:MOST_COMMENT_CHARS]}")
        peaks = _peak_lines(ascending, spectrum[order])
        yield "\r\n".join([*lines, f"Num Peaks: {len(peaks)}", *peaks, "", ""])


def _blocks(path: Path) -> Iterator[str]:
    """Whole lines, ending in "\\n". A library can be far larger than a text file that is read at once."""
    with readable(path):
        lines, after_return = Lines(path), False
        while (block := lines.read()) is not None:
            yield block.removeprefix("\n" * after_return).replace("\r\n", "\n").replace("\r", "\n")
            after_return = block.endswith("\r")
        yield lines.tail + "\n"


def _records(path: Path) -> Iterator[tuple[int, str, str, str]]:
    """The number of its first line, the fields, the count and the peak list of each record."""
    text, line = "", 1
    for block in _blocks(path):
        text, start = text + block, 0
        while (count := COUNT_LINE.search(text, start)) and (end := FIELD_LINE.search(text, count.end())):
            yield line, text[start : count.start()], count[1], text[count.end() : end.start()]
            line, start = line + text.count("\n", start, end.start() + 1), end.start() + 1
        text = text[start:]
        if len(text) > MOST_RECORD_CHARS:
            break
    if len(text) > MOST_RECORD_CHARS or not (count := COUNT_LINE.search(text)):
        raise InputError(f"{path}, line {line}: not an MSP spectrum: no 'Num Peaks' line follows")
    yield line, text[: count.start()], count[1], text[count.end() :]


def _numbers(text: str) -> np.ndarray | None:
    try:
        numbers = np.array(REMARK.sub("", text).translate(DELIMITERS).split(), float)
    except ValueError:
        return None
    return numbers if np.isfinite(numbers).all() else None


def _peaks(path: Path, line: int, count: str, text: str) -> np.ndarray:
    if not re.fullmatch(r"\s*[0-9]{1,9}\s*", count):
        raise InputError(f"{path}, line {line}: 'Num Peaks' is {count.strip()[:40]!r}, not a whole number")
    numbers, expected = _numbers(text), 2 * int(count)
    if numbers is not None and len(numbers) > expected:
        with_decimal_commas = _numbers(re.sub(r"(?<=\d),(?=\d)", ".", text))
        if with_decimal_commas is not None and len(with_decimal_commas) == expected:
            numbers = with_decimal_commas
    if numbers is None:
        offset, bad = next(each for each in enumerate(text.split("\n")) if _numbers(each[1]) is None)
        raise InputError(f"{path}, line {line + offset}: {bad.strip()[:40]!r} is not a list of peaks")
    if len(numbers) != expected:
        raise InputError(f"{path}, line {line}: 'Num Peaks' is {int(count)}, but {len(numbers) / 2:g} follow")
    if expected and not 0 <= numbers[::2].min() <= numbers[::2].max() <= HIGHEST_MASS:
        raise InputError(f"{path}, line {line}: a peak's m/z is not within 0 to {HIGHEST_MASS:,}")
    return numbers.reshape(-1, 2)


def _first(fields: dict[str, str], keys: tuple[str, ...]) -> str:
    return next((fields[key] for key in keys if fields.get(key, "NA") not in ("", "NA", "N/A")), "")


def _retention_index(fields: dict[str, str]) -> float:
    stated = _first(fields, INDEX_KEYS)
    found = [pattern.search(stated) for pattern in INDEX_IN_FIELD]
    found.append(INDEX_IN_COMMENT.search(_first(fields, ("comments", "comment"))))
    values = (float(each[1].replace(",", ".")) for each in found if each)
    return next((value for value in values if value > 0), math.nan)


def read_msp(path: Path) -> Iterator[LibrarySpectrum]:
    """The spectra of an MSP file of any size, dialect and text encoding."""
    for line, head, count, peaks in _records(path):
        fields: dict[str, str] = {}
        for written, value in FIELD.findall(head):
            key = written.lower().replace(" ", "").replace("_", "").strip("#.\t")
            if key == "name" and key in fields:
                raise InputError(f"{path}, line {line}: {fields[key][:40]!r} has no 'Num Peaks' line")
            fields.setdefault(key, value.strip())
        if not (name := _one_line(_first(fields, NAME_KEYS) or fields.get("name", ""))):
            raise InputError(f"{path}, line {line}: a spectrum has no 'Name'")
        cas = re.match(r"0*([1-9]\d{1,6})-?(\d\d)-?(\d)\b", _first(fields, CAS_KEYS))
        yield LibrarySpectrum(
            name,
            "-".join(cas.groups()) if cas else "",
            _one_line(_first(fields, FORMULA_KEYS)),
            _retention_index(fields),
            _peaks(path, line + head.count("\n"), count, peaks),
        )
