"""The columns that a reader expects, and how a table's headers are matched to them.

Each reader declares a `Schema` of `Column`s. A table's column is then identified by the first of
these that applies: the user's `--column`, an exact spelling, a loose spelling, and an alias.
"""

from collections.abc import Collection, Iterable, Iterator, Mapping
from typing import Unpack

from sellby.errors import SellbyError, did_you_mean, shorten
from sellby.tables import measures
from sellby.tables.columns import EXACT, LOOSE, Column, Spelling
from sellby.tables.headers import (
    column_field,
    column_named,
    exact_field,
    folded,
    identifier,
    without_remark,
)
from sellby.tables.reading import ReadOptions, Source, open_table
from sellby.tables.table import Table


class Schema:
    """The columns of one kind of table.

    suggested: the names to offer when `--column` is mistyped; by default, all.
    renames_loosely: whether `--column` takes the loose spellings of a name too.
    recognises_loosely: whether loose spellings help to tell the header from title rows.
    """

    def __init__(
        self,
        columns: Iterable[Column],
        *,
        suggested: Collection[str] | None = None,
        renames_loosely: bool = False,
        recognises_loosely: bool = True,
    ) -> None:
        self.columns: dict[str, Column] = {}
        self._names: dict[Spelling, dict[str, str]] = {}
        self._aliases: set[str] = set()
        for column in columns:
            self.columns.setdefault(column.name, column)
            self._aliases.update(map(folded, column.aliases))
            for spelling in column.spelling:
                for key in _keys_of_column(column, spelling):
                    self._names.setdefault(spelling, {})[key] = column.name
        self._suggested = list(self.columns if suggested is None else suggested)
        self._renames_loosely = renames_loosely
        self._recognises_loosely = recognises_loosely

    def column(self, name: str) -> Column:
        """The declared column of this name. Any other is a column of the user's own numbers."""
        return self.columns.get(name) or Column(name)

    def exact_name(self, header: str) -> str | None:
        """The name of the column that a header spells exactly, if any."""
        return self._name(header, EXACT)

    def loose_name(self, header: str) -> str | None:
        """The name of the column that a header spells with a unit, a remark or a synonym."""
        return self._name(header, LOOSE)

    def renamed(self, columns: Mapping[str, str] | None) -> dict[str, str]:
        """The headers that `--column` gave, by the declared name of what each holds."""
        renamed = {}
        for typed, header in (columns or {}).items():
            name = self.exact_name(typed)
            if name is None and self._renames_loosely:
                name = self.loose_name(typed)
            if name is None:
                hint = did_you_mean(typed, self._suggested)
                raise SellbyError(f"--column: {shorten(typed)} is unknown{hint}")
            renamed[name] = str(header)
        return renamed

    def open(
        self, source: Source, named: Iterable[str] = (), **options: Unpack[ReadOptions]
    ) -> Table:
        """Open a table, finding its header by these columns and the headers that the user named."""
        wanted = set(map(folded, named))

        def recognise(header: str) -> bool:
            return self._recognises(header) or folded(header) in wanted

        return open_table(source, recognise=recognise, **options)

    def match(
        self, table: Table, renamed: Mapping[str, str], reserved: Collection[str] = ()
    ) -> dict[str, str]:
        """The table's column for each name. Two columns for one name are refused.

        reserved: columns that have another use, and are matched only if `renamed` names them.
        """
        found = {name: column_named(table, header) for name, header in renamed.items()}
        for spellings in (EXACT, LOOSE):
            settled_names = set(found)
            settled_columns = set(found.values())
            for header, column in zip(table.headers, table.columns, strict=True):
                if column in settled_columns or header in reserved:
                    continue
                name = self._name(header, spellings)
                if name is None or name in settled_names:
                    continue
                if name not in found:
                    found[name] = column
                elif not self.columns[name].may_repeat:
                    raise table.error(_clash(name, found[name], header, spellings == LOOSE))
        return found

    def guess(
        self, table: Table, found: Mapping[str, str], reserved: Collection[str] = ()
    ) -> dict[str, str]:
        """For each name that `match` has not found, the spare column with its likeliest alias."""
        spare: dict[str, str] = {}
        for column in table.columns:
            if column not in found.values() and column not in reserved:
                spare.setdefault(folded(without_remark(column)), column)
        guessed = {}
        for name, declared in self.columns.items():
            candidates = [spare[key] for key in map(folded, declared.aliases) if key in spare]
            if candidates and name not in found:
                guessed[name] = candidates[0]
        return guessed

    def _recognises(self, header: str) -> bool:
        name = self.exact_name(header)
        if name is None and self._recognises_loosely:
            name = self.loose_name(header)
        if name is not None:
            return self.columns[name].marks_header
        return bool(self._aliases) and folded(without_remark(header)) in self._aliases

    def _name(self, header: str, spellings: Spelling) -> str | None:
        for spelling in spellings:
            if spelling not in self._names:
                continue
            for key in _keys_of_header(header, spelling):
                if key in self._names[spelling]:
                    return self._names[spelling][key]
        return None


def _keys_of_column(column: Column, spelling: Spelling) -> list[str]:
    """What `_keys_of_header` gives for a header that names this column in this spelling."""
    if spelling is Spelling.SYNONYM:
        return [folded(synonym) for synonym in column.synonyms]
    if spelling in (Spelling.IDENTIFIER, Spelling.FIELD, Spelling.FIELD_WITH_UNIT):
        return [column.name]
    return [folded(column.name)]


def _keys_of_header(header: str, spelling: Spelling) -> Iterator[str]:
    """Each way to read a header in this spelling."""
    match spelling:
        case Spelling.IDENTIFIER:
            yield identifier(header)
        case Spelling.FIELD:
            yield exact_field(header) or ""
        case Spelling.FIELD_WITH_UNIT:
            yield column_field(header) or ""
        case Spelling.NAME | Spelling.SYNONYM:
            yield folded(header)
        case Spelling.NAME_WITH_REMARK:
            yield folded(without_remark(header))
        case Spelling.NAME_WITH_UNIT:
            for name_words, _ in measures.without_unit(header):
                yield folded("".join(name_words))


def _clash(name: str, first: str, second: str, is_loose: bool) -> str:
    message = f"columns {first!r} and {second!r} both mean {name}"
    if "a" in (first.lower(), second.lower()):
        return f"{message}, since a is demand_intercept and A is order_cost; use those names"
    if is_loose:
        return f"{message}; choose one with --column {name}=HEADER"
    return message
