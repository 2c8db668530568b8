"""Whole lines from a text file in any encoding, while it grows."""

import codecs
import re
from pathlib import Path

from ...errors import InputError
from ..reader import Rewritten, read_bytes, readable

BLOCK_BYTES = 1 << 20
MAX_LINE_CHARS = 1 << 20
MAX_TEXT_BYTES = 16 << 20
MARK_BYTES = 64
HAS_CONTENT = re.compile(r'[^\s,;|"]')
OTHER_SCRIPTS = ["cp1251", "cp1253", "cp1255", "cp1256", "cp874", "cp932", "gbk", "cp949", "cp950"]
# Central European letters that as Western ones would be signs, or nothing, inside a word.
CENTRAL = re.compile(
    rb"[a-z][\xb3\xb9\xbf\xbe\x9c\x9f][a-z]|[\xa3\xa5\xaf\x8c\x8f][a-z\xf3]{2}|[a-z][\x9d\xb9]|\xf8[\xed\xe1]"
)

BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32-le",
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
    codecs.BOM_UTF8: "utf-8",
}
# Digits are the same in every code page, so taking what is not UTF-8 as Western can only garble a name.
WESTERN = {0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(128, 256)}
FULL_WIDTH = {0xFEE0 + code: chr(code) for code in range(33, 127)}
PLAIN = WESTERN | FULL_WIDTH | {0xFEFF: ""}


def encoding_of(head: bytes) -> str:
    for mark, encoding in BYTE_ORDER_MARKS.items():
        if head.startswith(mark):
            return encoding
    head = head[:512].rstrip(b"\0")
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4 and min(even, odd) < len(head) / 20:
        return "utf-16-le" if odd > even else "utf-16-be"
    return "utf-8"


def is_text(head: bytes) -> bool:
    text = head.decode(encoding_of(head), "replace").rstrip("\0")
    return sum(char < " " and char not in "\t\n\r\f\x1a" for char in text) <= len(text) / 100


def read_text(path: Path, max_bytes: int = MAX_TEXT_BYTES) -> str:
    """A small text file, such as a sample sheet or method, in any encoding and with "\\n" line ends."""
    with readable(path):
        data = read_bytes(path, 0, min(path.stat().st_size, max_bytes) + 1)
    if len(data) > max_bytes or not is_text(data[:4096]):
        raise InputError(f"{path}: not a text file of under {max_bytes >> 20} MB")
    text = _decoder(encoding_of(data)).decode(data, final=True)
    if re.search("[\udc80-\udcff]", text):
        page = _code_page(data)
        text = data.decode(page, "replace") if page else text.translate(WESTERN)
    return text.removeprefix("\ufeff").replace("\r\n", "\n").replace("\r", "\n")


def _code_page(data: bytes) -> str | None:
    """A code page other than the Western one, where the bytes show it."""
    words = b" ".join(word for word in re.split(rb'[\s,;"]+', data[: 1 << 20]) if not word.isascii())
    # Western words have an accent here and there; other scripts have hardly any other letters.
    is_latin = len(re.findall(rb"[a-zA-Z]", words)) > sum(byte > 127 for byte in words)
    if (is_latin and CENTRAL.search(words)) or not re.search(rb"[\x80-\xff]{3}|(?:[\x81-\x9f].){3}", words):
        return "cp1250" if CENTRAL.search(words) else None
    from charset_normalizer import from_bytes

    best = from_bytes(
        b" ".join([words] * (1 + 200 // len(words))), cp_isolation=[*OTHER_SCRIPTS, "cp1250", "cp1252"]
    ).best()
    return best.encoding if best else None


def _decoder(encoding: str) -> codecs.IncrementalDecoder:
    return codecs.getincrementaldecoder(encoding)("surrogateescape" if encoding == "utf-8" else "replace")


class Lines:
    """Gives each finished line once. `tail` is the last line, for as long as it has no line end."""

    def __init__(self, path: Path) -> None:
        self.tail = ""
        self.offset = 0
        self._path = path
        self._mark = b""  # the last bytes read, to notice a file that was replaced
        encoding = encoding_of(read_bytes(path, 0, 512))
        self._char_bytes = len("0".encode(encoding))
        self._decoder = _decoder(encoding)

    def read(self) -> str | None:
        """The next block of finished lines, perhaps none; None if the file has no new bytes."""
        block = read_bytes(self._path, self.offset - len(self._mark), len(self._mark) + BLOCK_BYTES)
        if not block.startswith(self._mark):
            raise Rewritten(f"{self._path}: was shortened or replaced while it was being read")
        new = block[len(self._mark) :]
        if len(new) < BLOCK_BYTES and new.endswith(bytes(8)):
            # Room that a copy has reserved but not yet filled. Wide characters keep their own zeros.
            new = self._without_padding(new)
        if not new:
            return None
        self.offset += len(new)
        self._mark = (self._mark + new)[-MARK_BYTES:]
        text = self._decoder.decode(new)
        if not text.isascii():
            text = text.translate(PLAIN)
        text = self.tail + text.replace("\0", "").replace("\x1a", "")
        end = max(text.rfind("\n"), text.rfind("\r")) + 1
        self.tail = text[end:]
        if len(text) > MAX_LINE_CHARS and max(map(len, text.splitlines())) > MAX_LINE_CHARS:
            raise InputError(
                f"{self._path}: not a chromatogram: a line is over {MAX_LINE_CHARS:,} characters"
            )
        return text[:end]

    def _without_padding(self, new: bytes) -> bytes:
        length = len(new.rstrip(b"\0"))
        return new[: length + -(self.offset + length) % self._char_bytes]
