"""A million rows, CSV to CSV on one core, against pandas reading and writing the same files."""

from harness import judge, peak_of_children, python, show, timed  # isort: skip

import tempfile
from pathlib import Path

ROWS = 1_000_000


def batch_seconds(folder, rows):
    table, results = folder / "table.csv", folder / "results.csv"
    python("-m", "sellby", "generate", rows, "--seed", 1, "-o", table)
    flags = "--solver", "fast", "--jobs", 1
    seconds, _ = timed(python, "-m", "sellby", "batch", table, "-o", results, *flags)
    show(f"sellby batch --solver fast, {rows:,} rows", f"{seconds:.1f} s")
    return seconds


def main():
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        tenth, whole = batch_seconds(folder, ROWS // 10), batch_seconds(folder, ROWS)
        peak = peak_of_children()

        import pandas as pd  # Only now, since a child's peak memory starts from its parent's.

        reading, _ = timed(pd.read_csv, folder / "table.csv")
        results = pd.read_csv(folder / "results.csv", low_memory=False)
        writing, _ = timed(results.to_csv, folder / "copy.csv", index=False)
    show("pandas, reading that input and writing that output", f"{reading + writing:.1f} s")
    show("sellby's time over pandas'", f"{whole / (reading + writing):.2g}")
    judge("time for ten times the rows", whole / tenth, at_most=11)
    judge("peak memory in GB", peak, at_most=1)


if __name__ == "__main__":
    main()
