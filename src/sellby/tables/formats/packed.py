"""Tables that come compressed, or on standard input."""

import atexit
import bz2
import gzip
import lzma
import sys
import tempfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext, suppress
from functools import lru_cache
from pathlib import Path
from typing import IO, Any, BinaryIO, TextIO
from zipfile import BadZipFile, ZipFile

from sellby.errors import SellbyError
from sellby.tables.decoding import BLOCK
from sellby.tables.limits import MAX_BYTES, refuse_above

STANDARD_INPUT = Path("-")
_OPENERS: dict[bytes, Any] = {b"\x1f\x8b": gzip.open, b"BZh": bz2.open, b"\xfd7zXZ": lzma.open}


@contextmanager
def opened(path: Path) -> Iterator[BinaryIO]:
    """A file's bytes as they are. Standard input is kept, so that it can be read again."""
    if path != STANDARD_INPUT:
        with path.open("rb") as stream:
            yield stream
    else:
        kept = _kept(sys.stdin)
        kept.seek(0)
        yield kept


@lru_cache(maxsize=1)
def _kept(stdin: TextIO | None) -> BinaryIO:
    if stdin is None or stdin.isatty():
        raise SellbyError("nothing is piped in")
    copy = _copied(stdin.buffer)
    atexit.register(copy.close)
    return copy


@contextmanager
def unpacked(stream: BinaryIO, path: Path) -> Iterator[tuple[BinaryIO, Path]]:
    """The content of a compressed file, and its name. Any other file comes as it is."""
    inner, name = _unpack(stream, path)
    with nullcontext() if inner is stream else inner:
        yield inner, name


def _unpack(stream: BinaryIO, path: Path) -> tuple[BinaryIO, Path]:
    start = stream.read(10)
    stream.seek(0)
    try:
        for signature, opener in _OPENERS.items():
            # A text may begin with BZh too, so bzip2 is told by the mark of its first block.
            if signature == b"BZh" and start[4:] != b"1AY&SY":
                continue
            if start.startswith(signature):
                return _copied(opener(stream)), Path(path.stem)
        if start.startswith(b"PK\x03\x04") and path.suffix.lower() == ".zip":
            archive = ZipFile(stream)
            names = [n for n in archive.namelist() if not n.endswith("/") and "__MACOSX" not in n]
            if len(names) == 1:
                return _copied(archive.open(names[0])), Path(names[0])
    except (OSError, EOFError, RuntimeError, BadZipFile, lzma.LZMAError, zlib.error) as error:
        raise SellbyError(f"it cannot be unpacked ({error})") from None
    stream.seek(0)
    return stream, path


def _copied(source: IO[bytes]) -> Any:
    """A temporary copy of a stream, in which a reader can seek."""
    copy = tempfile.SpooledTemporaryFile(8 * BLOCK)  # noqa: SIM115
    try:
        while block := source.read(BLOCK):
            with room_in(copy):
                copy.write(block)
            refuse_above(MAX_BYTES, copy.tell(), "bytes unpacked", "split it")
    except BaseException:
        copy.close()
        raise
    copy.seek(0)
    return copy


@contextmanager
def room_in(spool: IO[bytes]) -> Iterator[None]:
    """Report a failed write to a temporary file as a lack of room, not as the table's fault."""
    try:
        yield
        spool.flush()
    except OSError as error:
        with suppress(OSError):
            spool.close()
        raise SellbyError(
            f"cannot keep a copy in the temporary folder ({error.strerror}); free some space "
            "there, or set TMPDIR"
        ) from None
