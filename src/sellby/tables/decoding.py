"""From the bytes of a user's file to its text."""

import codecs
import io
import re
from collections.abc import Callable, Iterator
from typing import BinaryIO, TextIO

from sellby.errors import SellbyError, shorten
from sellby.tables.limits import MAX_LINE_CHARACTERS, refuse_above

Warn = Callable[[str], None]

BLOCK = 1 << 22
BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",  # Before UTF-16, whose mark it starts with.
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
# A run of high bytes, or one that Windows-1252 lacks. Western text has its accented letters among
# plain ones, whereas other scripts fill whole words with high bytes.
NOT_WESTERN = re.compile(rb"[\x80-\xff]{4}|[\x81\x8d\x8f\x90\x9d]")
ADVICE = "save it as UTF-8, or name its encoding with --encoding (such as cp1250, cp1251 or gbk)"


def decode(
    data: bytes, encoding: str | None = None, warn: Warn = lambda _: None, advice: str = ADVICE
) -> str:
    """The text of a small file. Errors and warnings leave it to the caller to name the file."""
    return open_text(io.BytesIO(data), encoding, warn, advice).read()


def open_text(stream: BinaryIO, encoding: str | None, warn: Warn, advice: str = ADVICE) -> TextIO:
    """The stream as text, with its line ends as they are. The whole is checked to decode first."""
    encoding = _marked_encoding(stream.read(1024), encoding) or encoding
    line = _first_undecodable_line(stream, encoding or "utf-8")
    if line and encoding:
        raise SellbyError(f"line {line} is not {encoding.removesuffix('-sig')} text; {advice}")
    if line:
        if not _looks_western(stream):
            raise SellbyError(f"line {line} is not UTF-8 text; {advice}")
        encoding = "cp1252"
        warn(f"not UTF-8, so read as Windows-1252; if line {line} comes out wrong, {advice}")
    stream.seek(0)
    return _TextView(stream, encoding or "utf-8", newline="")


class _TextView(io.TextIOWrapper):
    def __del__(self) -> None:
        """Leave the stream open, for whoever opened it to close."""


def read_lines(text: TextIO, characters: int = 0) -> str:
    """Read so many characters, and on to the end of the line."""
    start = text.read(characters)
    rest = text.readline(MAX_LINE_CHARACTERS + 1)
    refuse_above(MAX_LINE_CHARACTERS, len(rest), "characters in a line")
    return start + rest


def _marked_encoding(start: bytes, named: str | None) -> str | None:
    """The encoding that a file's first bytes show, if any. `named` is the user's choice."""
    for mark, encoding in BYTE_ORDER_MARKS.items():
        if start.startswith(mark):
            return encoding
    if named is None:
        # In UTF-16 without a mark, every other byte of plain text is zero.
        even, odd = start[0::2].count(0), start[1::2].count(0)
        if abs(even - odd) > len(start) / 4:
            return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _first_undecodable_line(stream: BinaryIO, encoding: str) -> int | None:
    try:
        "".encode(encoding)
    except (LookupError, UnicodeError):
        raise SellbyError(f"unknown encoding {shorten(encoding)}") from None
    decoder = codecs.getincrementaldecoder(encoding)()
    line = 1
    try:
        for block in _blocks(stream):
            line += decoder.decode(block).count("\n")
        decoder.decode(b"", final=True)
    except UnicodeError as error:
        before = error.object[: error.start] if isinstance(error, UnicodeDecodeError) else b""
        return line + before.count(b"\n")
    return None


def _looks_western(stream: BinaryIO) -> bool:
    """Whether Windows-1252 is a fair reading: no other script, and no part that is UTF-8."""
    for block in _blocks(stream):
        if block.isascii():
            continue
        has_utf_8 = not block.decode(errors="ignore").isascii()
        if has_utf_8 or NOT_WESTERN.search(block):
            return False
    return True


def _blocks(stream: BinaryIO) -> Iterator[bytes]:
    stream.seek(0)
    return iter(lambda: stream.read(BLOCK), b"")
