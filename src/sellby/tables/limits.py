"""How large a table may be. `docs/tables.md` states the same figures."""

from sellby.errors import SellbyError

MAX_BYTES = 4_000_000_000
MAX_ROWS = 50_000_000
MAX_COLUMNS = 16_384
MAX_CELL_CHARACTERS = 1_000_000
MAX_LINE_CHARACTERS = 4_000_000

# These formats are read whole, so their limits are limits on memory.
MAX_JSON_BYTES = 250_000_000
MAX_WORKBOOK_BYTES = 2_000_000_000
MAX_SHEET_CELLS = 50_000_000

# Real workbooks unpack to 5 to 30 times their size.
MAX_PACKING_RATIO = 200

EXCEL_ROWS = 1_048_575
EXCEL_CELL_CHARACTERS = 32_767


def refuse_above(limit: int, found: int, what: str, advice: str = "") -> None:
    if found > limit:
        message = f"{what}: more than the limit of {limit:,}"
        raise SellbyError(f"{message}; {advice}" if advice else message)
