"""Writing a table whole or not at all."""

import os
import shutil
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from functools import partial
from itertools import chain
from pathlib import Path
from typing import TYPE_CHECKING

import pyarrow as pa

from sellby.errors import SellbyError
from sellby.tables.cells import regroup
from sellby.tables.formats import Writer, delimited, parquet, records, workbook
from sellby.tables.reading import frame_to_arrow
from sellby.tables.table import CHUNK_ROWS
from sellby.types import FilePath

if TYPE_CHECKING:
    import pandas as pd

WRITERS: dict[str, Writer] = {
    ".csv": delimited.write,
    ".tsv": partial(delimited.write, separator="\t"),
    ".xlsx": workbook.write,
    ".parquet": parquet.write,
    ".json": records.write,
    ".jsonl": records.write_lines,
}


def check_output(
    path: FilePath,
    *inputs: FilePath,
    suffixes: Iterable[str] = WRITERS,
    rows: int = 0,
    longest_cell: int = 0,
    columns: int = 0,
) -> None:
    """Refuse an output that could not be written, or would replace an input, before the work."""
    path = Path(path)
    with _naming(path):
        if path.is_dir():
            raise SellbyError("it is a folder")
        if path.exists() and any(Path(one).exists() and path.samefile(one) for one in inputs):
            raise SellbyError("it is the input; choose another name")
        if path.suffix.lower() not in suffixes:
            raise SellbyError(f"its name must end in one of {', '.join(suffixes)}")
        if path.suffix.lower() == ".xlsx":
            workbook.refuse_oversized(rows, longest_cell, columns)
        if path.exists():
            if not path.is_file():
                raise SellbyError("it is not an ordinary file")
            path.open("r+b").close()  # Fails if it is read-only, or open in Excel on Windows.
        folder = Path(os.path.realpath(path)).parent
        if not folder.is_dir():
            raise SellbyError(f"there is no folder {folder}")
        tempfile.TemporaryFile(dir=folder).close()


def keeps_types(path: FilePath) -> bool:
    """Whether this format tells numbers from text."""
    return Path(path).suffix.lower() not in (".csv", ".tsv")


def write_table(table: "pa.Table | pd.DataFrame", path: FilePath) -> None:
    """Write a table in the format that the path's extension names."""
    write_chunks([table], path)


def write_chunks(
    chunks: Iterable["pa.Table | pd.DataFrame"],
    path: FilePath,
    scratch: Path | None = None,
) -> None:
    """Write a table that comes in one or more parts with the same columns."""
    check_output(path)
    tables = (part if isinstance(part, pa.Table) else frame_to_arrow(part) for part in chunks)
    first = next(tables)
    write = WRITERS[Path(path).suffix.lower()]
    with replacing(path, scratch) as draft:
        write(draft, first.schema, regroup(chain([first], tables), CHUNK_ROWS))


@contextmanager
def replacing(path: FilePath, scratch: Path | None = None) -> Iterator[Path]:
    """A place for a draft, which takes the place of `path` in one step if all goes well.

    The draft is made beside the file, or in `scratch`, which must be on the same file system.
    """
    target = Path(os.path.realpath(path))  # A link stays a link.
    with (
        _naming(Path(path)),
        tempfile.TemporaryDirectory(prefix=".draft-", dir=scratch or target.parent) as folder,
    ):
        draft = Path(folder, target.name)
        yield draft
        with draft.open("r+b") as file:
            os.fsync(file.fileno())
        if target.exists():
            shutil.copymode(target, draft)
        draft.replace(target)


@contextmanager
def _naming(path: Path) -> Iterator[None]:
    """Turn a failure into a `SellbyError` that names the file."""
    try:
        yield
    except (OSError, SellbyError) as error:
        cause = getattr(error, "strerror", None) or error
        raise SellbyError(f"cannot write {path}: {cause}") from None
