"""The results that a batch has so far, kept in `OUT.partial/` until the output is complete.

Format 1: `run.json` holds the format and what the results depend on. Each `ROW-CRC.arrow` is an
Arrow stream of the results from that position on, named with the CRC-32 of its bytes.
`run.json` may also list, as `fields`, the unreserved fields that its release knew, and whether it
took `loose headers` such as `price_max` for fields. A run that is resumed reads the table as it did
when it began.
"""

import json
import os
import shutil
import sys
import zlib
from collections.abc import Iterator, Mapping
from contextlib import suppress
from pathlib import Path

import pyarrow as pa

from sellby.compatibility import UNRESERVED_FIELDS
from sellby.errors import SellbyError
from sellby.studies.lock import Lock

FORMAT = 1
LOOSE_HEADERS = "loose headers"
READ = (*UNRESERVED_FIELDS, LOOSE_HEADERS)


class Checkpoint:
    """The results of a table's first `rows` rows. One process at a time can hold it open.

    identity: what the results depend on, each under the words that tell the user it has changed.
    resume, restart: whether to use, or to discard, the results of an earlier run.
    """

    def __init__(
        self, output: Path, identity: Mapping[str, str], *, resume: bool, restart: bool = False
    ) -> None:
        self.folder = _folder(output)
        self.rows = 0
        self._files: list[Path] = []
        if self.folder.exists() and not self.folder.is_dir():
            raise SellbyError(f"{self.folder} is in the way of the folder for unfinished work")
        self.folder.mkdir(exist_ok=True)
        try:
            self._lock = Lock(self.folder / "lock")
        except BlockingIOError:
            raise SellbyError(f"another run is writing {output}") from None
        try:
            if self._saved() and not restart:
                self._refuse_unless_resuming(identity, resume)
                self._find_results()
            else:
                self._clear()
                manifest = {"format": FORMAT, "run": identity, "fields": READ}
                self._write("run.json", json.dumps(manifest).encode())
        except BaseException:
            self._lock.close()
            raise

    def add(self, results: pa.Table) -> None:
        """Save the results of the next rows."""
        sink = pa.BufferOutputStream()
        with pa.ipc.new_stream(sink, results.schema) as writer:
            writer.write_table(results)
        data = sink.getvalue()
        self._files.append(self._write(_file_name(self.rows, data), data))
        self.rows += len(results)

    def results(self) -> Iterator[pa.Table]:
        return (pa.ipc.open_stream(file.read_bytes()).read_all() for file in self._files)

    def close(self, *, finished: bool = False) -> None:
        """Release the lock, and remove the folder unless a later run could use its results."""
        if not finished and self._saved():
            self._lock.close()
            return
        self._clear()
        if sys.platform == "win32":  # Windows cannot delete an open file.
            self._lock.close()
        with suppress(OSError):  # Files that are not ours stay, and the folder with them.
            (self.folder / "lock").unlink()
            self.folder.rmdir()
        self._lock.close()

    def _saved(self) -> list[Path]:
        return sorted(self.folder.glob("[0-9]" * 12 + "-*.arrow"))

    def _refuse_unless_resuming(self, identity: Mapping[str, str], resume: bool) -> None:
        restart = "--restart to discard it"
        if not resume:
            raise SellbyError(
                f"{self.folder} holds an unfinished run; add --resume to go on, or {restart}"
            )
        try:
            saved = json.loads((self.folder / "run.json").read_bytes())
            if saved["format"] != FORMAT:
                cause = "another release of sellby wrote it"
            else:
                before = saved["run"]
                parts = {**identity, **before}
                changed = [part for part in parts if before.get(part) != identity.get(part)]
                cause = " and ".join(changed) + " changed" if changed else ""
        except (OSError, ValueError, LookupError, TypeError, AttributeError):
            cause = "its run.json is damaged"
        if cause:
            raise SellbyError(f"cannot resume the run in {self.folder}: {cause}; use {restart}")

    def _find_results(self) -> None:
        """Keep the files that are intact and leave no gap; a power cut can damage the last few."""
        for file in self._saved():
            data = file.read_bytes()
            if file.name == _file_name(self.rows, data):
                self._files.append(file)
                self.rows += len(pa.ipc.open_stream(data).read_all())
            else:
                file.unlink()

    def _write(self, name: str, data: bytes) -> Path:
        """Write a file atomically."""
        draft = self.folder / "draft"
        draft.write_bytes(data)
        return draft.replace(self.folder / name)

    def _clear(self) -> None:
        for file in (*self._saved(), self.folder / "run.json", self.folder / "draft"):
            file.unlink(missing_ok=True)
        for folder in self.folder.glob(".draft-*"):  # An output that a kill left half written.
            shutil.rmtree(folder)


def unknown_fields(output: Path) -> list[str]:
    """The fields that the release which began an unfinished run did not have."""
    try:
        known = json.loads((_folder(output) / "run.json").read_bytes()).get("fields", [])
        return [name for name in READ if name not in known]
    except (OSError, ValueError, TypeError, AttributeError):
        return []


def _folder(output: Path) -> Path:
    return Path(f"{os.path.realpath(output)}.partial")


def _file_name(row: int, data: bytes) -> str:
    return f"{row:012d}-{zlib.crc32(data):08x}.arrow"
