"""A column as a reader declares it: its name, its spellings, its kind of cell and its rules."""

import json
import re
import unicodedata
from collections.abc import Callable, Collection
from contextlib import suppress
from dataclasses import dataclass
from enum import Enum, Flag, auto
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from sellby.errors import shorten
from sellby.tables import notation
from sellby.tables.cells import as_categories, as_names, as_text
from sellby.tables.formats import Chunk
from sellby.tables.table import Table

YES = (
    *("1", "1.0", "true", "t", "yes", "y", "x", "ja", "oui", "sí", "si", "sì", "sim", "да", "是"),
    *("wahr", "vrai", "verdadero", "verdadeiro", "vero", "waar", "sant", "prawda", "истина"),
)
NO = (
    *("0", "0.0", "false", "f", "no", "n", "", "nein", "nee", "nej", "non", "não", "нет", "否"),
    *("falsch", "faux", "falso", "onwaar", "falskt", "fałsz", "ложь"),
)
"""Spreadsheets write TRUE and FALSE in their user's language."""

DASH = r"^\s*[-–—]\s*$"


class Spelling(Flag):
    """The ways in which a header may name a column. They are tried in this order."""

    IDENTIFIER = auto()
    """The name's words in any case, with anything between them: `Profit Rate`."""
    FIELD = auto()
    """A scenario field's name or symbol: `Unit Cost`, `c`."""
    NAME = auto()
    """The name's letters in any case, whatever else is among them: `DaysLeft`."""
    FIELD_WITH_UNIT = auto()
    """A numeric field and a unit, or a limit's words in any order: `Cycle max (days)`."""
    NAME_WITH_REMARK = auto()
    """The name and any remark in brackets: `price (shelf)`."""
    NAME_WITH_UNIT = auto()
    """The name and a unit: `stock kg`."""
    SYNONYM = auto()
    """One of the column's `synonyms`."""


EXACT = Spelling.IDENTIFIER | Spelling.FIELD | Spelling.NAME
LOOSE = ~EXACT
AS_A_FIELD = Spelling.FIELD | Spelling.FIELD_WITH_UNIT


class Kind(Enum):
    """What a column's cells hold. An empty cell is NaN among numbers, and None among texts."""

    NUMBER = auto()
    FINITE_NUMBER = auto()
    LIMIT = auto()
    """A number, or a dash for no limit."""
    YES_OR_NO = auto()
    """Read as 1 or 0. An empty cell is a no."""
    TEXT = auto()
    """Read without the space around it."""
    TEXT_AS_TYPED = auto()
    LABEL = auto()
    """Text by which rows are matched. An empty cell is an empty text."""
    CHOICE = auto()
    """A word such as `no-markdown`, in any case and with any separator."""
    CONSTRAINTS = auto()
    """Formulas with semicolons between them, or a list of formulas."""


class Rule(NamedTuple):
    """A condition on a column's values.

    broken_by: gives the mask of the values that break the rule.
    complaint: gives the message, from the column's name and one such value.
    """

    broken_by: Callable[[np.ndarray], np.ndarray]
    complaint: Callable[[str, object], str]


FILLED = Rule(np.isnan, lambda name, _: f"{name} is empty")
POSITIVE = Rule(
    lambda values: values <= 0, lambda name, value: f"{name} must be above 0, not {value:g}"
)


def one_of(words: Collection[str], *, may_be_empty: bool = False) -> Rule:
    """The rule that each text is one of these words."""
    allowed = {*words, None} if may_be_empty else {*words}

    def broken_by(texts: np.ndarray) -> np.ndarray:
        return np.array([text not in allowed for text in texts], bool)

    def complaint(name: str, text: object) -> str:
        return f"{name} is one of {', '.join(words)}, not {shorten(text or '')}"

    return Rule(broken_by, complaint)


class Cells(NamedTuple):
    """A column's values, and by position the first thing that is wrong with each faulty cell."""

    values: np.ndarray
    problems: dict[int, str]


@dataclass(frozen=True)
class Column:
    """A column that a reader knows.

    synonyms: other headers that mean the same, under `Spelling.SYNONYM`.
    aliases: other headers that may mean the same, the likeliest first. See `Schema.guess`.
    may_repeat: whether a second such column is ignored, rather than refused.
    marks_header: whether a row that names this column is the likelier to be the header.
    """

    name: str
    kind: Kind = Kind.NUMBER
    spelling: Spelling = Spelling.NAME
    rules: tuple[Rule, ...] = ()
    synonyms: tuple[str, ...] = ()
    aliases: tuple[str, ...] = ()
    may_repeat: bool = False
    marks_header: bool = True

    def read(self, table: Table, chunk: Chunk, column: str, called: str | None = None) -> Cells:
        """Read and check the table's `column` as this one. Messages refer to it as `called`."""
        called = called or self.name
        values, problems = _parse(self.kind, table, chunk, column, called)
        for rule in self.rules:
            for at in np.flatnonzero(rule.broken_by(values)).tolist():
                problems.setdefault(at, rule.complaint(called, values[at]))
        return Cells(values, problems)


def as_choice(text: str) -> str:
    """The standard form of a choice: `No markdown` is `no-markdown`."""
    return re.sub(r"[\s_]+", "-", text.lower())


def yes_or_no(cells: pa.Array) -> np.ndarray:
    """1 for yes, 0 for no, and NaN for anything else."""
    texts = as_categories(cells)
    words = [unicodedata.normalize("NFKC", text).casefold() for text in texts.categories]
    answers = np.select([np.isin(words, YES), np.isin(words, NO)], [1.0, 0.0], np.nan)
    return answers[texts.codes]


def _parse(kind: Kind, table: Table, chunk: Chunk, column: str, called: str) -> Cells:
    match kind:
        case Kind.NUMBER:
            return Cells(*table.numbers(chunk, column, called))
        case Kind.FINITE_NUMBER:
            return _finite_numbers(table, chunk, column, called)
        case Kind.LIMIT:
            return _limits(table, chunk, column, called)
        case Kind.YES_OR_NO:
            return _answers(chunk.column(column), called)
        case Kind.TEXT:
            texts = chunk.texts(column)
        case Kind.TEXT_AS_TYPED:
            texts = [text or None for text in as_text(chunk.column(column)).to_pylist()]
        case Kind.LABEL:
            texts = as_names(chunk.column(column)).tolist()
        case Kind.CHOICE:
            texts = [as_choice(text) if text else None for text in chunk.texts(column)]
        case Kind.CONSTRAINTS:
            texts = [_constraints(text) for text in chunk.texts(column)]
    return Cells(np.array(texts, object), {})


def _finite_numbers(table: Table, chunk: Chunk, column: str, called: str) -> Cells:
    values, problems = table.numbers(chunk, column, called)
    is_infinite = np.isinf(values)
    for at in np.flatnonzero(is_infinite).tolist():
        problems[at] = f"{called} must be a finite number"
    return Cells(np.where(is_infinite, np.nan, values), problems)


def _limits(table: Table, chunk: Chunk, column: str, called: str) -> Cells:
    values, unreadable = table.numbers(chunk, column, called)
    if not unreadable:
        return Cells(values, {})
    is_dash = notation.matches(as_text(chunk.column(column)), DASH)
    problems = {
        at: f"{problem} (for no limit, leave it empty)"
        for at, problem in unreadable.items()
        if not is_dash[at]
    }
    return Cells(values, problems)


def _answers(cells: pa.Array, called: str) -> Cells:
    answers = yes_or_no(cells)
    unreadable = np.flatnonzero(np.isnan(answers))
    texts = as_text(cells.take(unreadable)).to_pylist()
    problems = {
        at: f"{called} must be 1 or 0, true or false, or yes or no, not {shorten(text or '')}"
        for at, text in zip(unreadable.tolist(), texts, strict=True)
    }
    return Cells(answers, problems)


def _constraints(text: str | None) -> str | None:
    """A cell's constraints as one text. A list in a JSON or Parquet file arrives as JSON."""
    if text and text.startswith("["):
        with suppress(ValueError, TypeError, RecursionError):
            return "; ".join(json.loads(text)) or None
    return text
