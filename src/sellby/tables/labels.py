"""What to call each row of a scenario table."""

from sellby.tables.cells import as_text
from sellby.tables.scenarios import ScenarioTable


def labels(scenarios: ScenarioTable) -> list[str]:
    """Each scenario's id or, if it has none, its row."""
    table = scenarios.table
    ids = [None] * len(scenarios)
    if column := scenarios.field_columns.get("id"):
        ids = as_text(table.load().column(column)).to_pylist()
    return [label or f"row {row}" for label, row in zip(ids, table.rows, strict=True)]
