"""One scenario from a TOML or JSON file."""

from os import PathLike
from pathlib import Path
from typing import Any

from sellby.errors import ScenarioError, SellbyError, did_you_mean
from sellby.scenario import EXAMPLES, Scenario, as_scenario
from sellby.tables.documents import read_document
from sellby.types import FilePath, Settings

TABLE_SUFFIXES = (
    *(".csv", ".tsv", ".parquet", ".jsonl", ".ndjson"),
    *(".xlsx", ".xlsm", ".xlsb", ".xls", ".ods", ".gz", ".bz2", ".xz", ".zip"),
)


def scenario_from(source: Scenario | Settings | FilePath, /, **changes: object) -> Scenario:
    """A scenario, a mapping of fields, an example's name or a file's path, with any changes."""
    if isinstance(source, str | PathLike):
        return read_scenario(source, **changes)
    return as_scenario(source, **changes)


def parameter_names(source: FilePath) -> list[str]:
    """The names of a scenario file's own `parameters`; none if it is no such file."""
    try:
        parameters = _fields_in(Path(source)).get("parameters")
    except SellbyError:
        return []
    return list(parameters) if isinstance(parameters, dict) else []


def _fields_in(path: Path) -> dict[str, Any]:
    document = read_document(path)
    if "status" in document and isinstance(document.get("scenario"), dict):
        return document["scenario"]  # What `solve --json` printed.
    return document


def read_scenario(source: FilePath, /, **changes: Any) -> Scenario:
    """Read one scenario from a TOML or JSON file, or take a built-in example.

    Parameters
    ----------
    source : str or path-like
        The file's path, or an example's name, such as ``"example1"``. The file holds the fields
        of a `Scenario`, by name or by symbol. What ``sellby solve --json`` prints is read too.
    **changes
        Fields or parameters that replace the file's. ``constraints`` add to the file's own.

    Returns
    -------
    Scenario
        The scenario, with its fields checked.

    Raises
    ------
    ScenarioError
        If a field is missing, unknown or out of range. The message names the file and the field.
    SellbyError
        If there is no such file or example, if the file is not valid TOML or JSON, or if it is
        a table, which is for `solve_batch`.

    Examples
    --------
    >>> import sellby
    >>> import tempfile
    >>> from pathlib import Path
    >>> fields = '''
    ... demand_intercept = 500
    ... price_slope = 0.5
    ... decay_rate = 0.98
    ... unit_cost = 200
    ... holding_cost = 40
    ... order_cost = 250
    ... discount = "30%"
    ... '''
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = Path(folder, "shop.toml")
    ...     _ = path.write_text(fields)
    ...     scenario = sellby.read_scenario(path, min_cycle=1)
    >>> scenario.discount, scenario.min_cycle
    (0.3, 1.0)
    >>> sellby.read_scenario("example1").unit_cost
    200.0
    """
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
    document = _fields_in(path)
    try:
        return as_scenario(document, **changes)
    except ScenarioError as error:
        raise ScenarioError(f"{path}: {error}") from None
