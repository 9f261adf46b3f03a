"""A batch from one file to another, with bounded memory, that can be stopped and resumed."""

import hashlib
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import closing
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, cast

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from sellby.errors import SellbyError
from sellby.result import ANSWERED
from sellby.studies.batch import Batch
from sellby.studies.checkpoint import Checkpoint
from sellby.tables.carrying import Carried
from sellby.tables.cells import regroup
from sellby.tables.formats.packed import opened
from sellby.tables.table import CHUNK_ROWS, Table
from sellby.tables.writing import check_output, keeps_types, write_chunks

COUNTED = ("status", "regime", "cross_check")
MESSAGES_SHOWN = 5


@dataclass
class Summary:
    """How a batch went.

    resumed: how many rows an earlier run had solved.
    counts: for each of `COUNTED`, the number of rows with each value.
    messages: the messages of the first few rows that got no answer.
    """

    rows: int
    resumed: int
    counts: dict[str, Counter[str]] = field(default_factory=lambda: {c: Counter() for c in COUNTED})
    messages: list[str] = field(default_factory=list)

    @property
    def unanswered(self) -> int:
        return self.rows - sum(self.counts["status"][status] for status in ANSWERED)

    def add(self, results: pa.Table, rows: np.ndarray, table: Table) -> None:
        """Count a chunk of results, which belong to these rows of the table."""
        for column, counts in self.counts.items():
            for found in pc.value_counts(results[column].drop_null()).to_pylist():
                counts[found["values"]] += found["counts"]
        answered = np.asarray(pc.is_in(results["status"], pa.array(ANSWERED)))
        for at in np.flatnonzero(~answered)[: MESSAGES_SHOWN - len(self.messages)]:
            self.messages.append(f"{table.place(rows[at])}: {results['message'][at]}")


def solve_to_file(
    batch: Batch,
    source: Path,
    output: Path,
    *,
    resume: bool = False,
    restart: bool = False,
    progress: Callable[[int], None] = lambda saved: None,
) -> Summary:
    """Solve a batch that was read from `source`. `progress` is told how many rows are saved."""
    if resume and restart:
        raise SellbyError("give --resume or --restart, not both")
    table = batch.scenarios.table
    carried = Carried(batch.scenarios, batch.columns, typed=keeps_types(output))
    width = len(carried.names) + len(carried.constants) + len(batch.columns)
    check_output(output, source, rows=len(table), longest_cell=table.longest_cell, columns=width)

    checkpoint = Checkpoint(output, _identity(batch, source), resume=resume, restart=restart)
    summary, finished = Summary(len(table), checkpoint.rows), False
    try:
        progress(checkpoint.rows)
        with closing(batch.results(checkpoint.rows)) as chunks:
            for results in chunks:
                checkpoint.add(results)
                progress(checkpoint.rows)
        write_chunks(_output(batch, carried, checkpoint, summary), output, checkpoint.folder)
        finished = True
    finally:
        checkpoint.close(finished=finished)
    return summary


def _identity(batch: Batch, source: Path) -> dict[str, str]:
    """What the results depend on, each under the words that tell the user it has changed."""
    scenarios = batch.scenarios
    with opened(source) as file:
        content = hashlib.file_digest(cast(Any, file), "sha256").hexdigest()
    return {
        "the input": content,
        "--sheet, --encoding or --decimal": _spell(scenarios.table.choices),
        **({"--column": _spell(scenarios.renamed)} if scenarios.renamed else {}),
        "the fields set for all rows": _spell(scenarios.fixed | scenarios.settings),
        "the solver or its options": batch.plan.fingerprint,
    }


def _spell(values: Mapping[str, object]) -> str:
    return ", ".join(f"{name}={values[name]!r}" for name in sorted(values))


def _output(
    batch: Batch, carried: Carried, checkpoint: Checkpoint, summary: Summary
) -> Iterator[pa.Table]:
    """The user's columns beside the results, which are counted as they pass."""
    table = batch.scenarios.table
    # An earlier release may have saved fewer columns.
    saved = (
        pa.concat_tables([batch.schema.empty_table(), part], promote_options="default")
        for part in checkpoint.results()
    )
    pairs: Iterable[tuple[pa.Table, pa.Table]]
    if len(table):
        pairs = zip(carried.chunks(), regroup(saved, CHUNK_ROWS), strict=True)
    else:  # A table with no rows still gets its header.
        pairs = [(carried.load(), batch.schema.empty_table())]
    start = 0
    for own, results in pairs:
        rows = table.rows[start : start + len(own)]
        start += len(own)
        summary.add(results, rows, table)
        results = batch.with_places(results, rows)
        yield pa.table(own.columns + results.columns, own.column_names + results.column_names)
