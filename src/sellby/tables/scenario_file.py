"""One scenario from a TOML or JSON file."""

from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Any

from sellby.errors import ScenarioError, SellbyError, did_you_mean
from sellby.scenario import EXAMPLES, Scenario, as_scenario
from sellby.tables.documents import read_document

TABLE_SUFFIXES = (
    *(".csv", ".tsv", ".parquet", ".jsonl", ".ndjson"),
    *(".xlsx", ".xlsm", ".xlsb", ".xls", ".ods", ".gz", ".bz2", ".xz", ".zip"),
)


def scenario_from(
    source: Scenario | Mapping[str, Any] | str | PathLike[str], /, **changes: Any
) -> Scenario:
    """A scenario, a mapping of fields, an example's name or a file's path, with any changes."""
    if isinstance(source, str | PathLike):
        return read_scenario(source, **changes)
    return as_scenario(source, **changes)


def read_scenario(source: str | PathLike[str], /, **changes: Any) -> Scenario:
    """The scenario in a file, or the example of that name, with any fields changed."""
    path = Path(source)
    if str(source) in EXAMPLES:
        return as_scenario(str(source), **changes)
    if not path.exists():
        hint = did_you_mean(str(source), EXAMPLES) or f" (the examples: {', '.join(EXAMPLES)})"
        raise SellbyError(f"{path}: no such file or example{hint}")
    if path.suffix.lower() in TABLE_SUFFIXES:
        raise SellbyError(
            f"{path}: a scenario is a TOML or JSON file; for a table, use sellby batch"
        )
    document = read_document(path)
    if "status" in document and isinstance(document.get("scenario"), dict):
        document = document["scenario"]  # What `solve --json` printed.
    try:
        return as_scenario(document, **changes)
    except ScenarioError as error:
        raise ScenarioError(f"{path}: {error}") from None
