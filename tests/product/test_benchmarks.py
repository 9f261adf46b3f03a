"""The benchmarks run to their verdicts on tiny inputs. What the verdicts say is not a test."""

import importlib

import pytest

import sellby

pytestmark = pytest.mark.slow

TINY = {
    "additions": {"ROWS": 1},
    "agreement": {"ROWS": 5},
    "audit": {"ROWS": 2, "ROUNDS": 1},
    "blocks": {"COUNTS": (1, 2)},
    "boxes": {"MODELS": 4, "STOCK_ROWS": 1, "RACES": 1, "PATIENCE": 1},
    "clear": {"ROWS": 20, "BASELINE_ROWS": 2, "SHELVES": 2},
    "daily_exact": {"SIZES": [(2, 1, -7, 1)], "LARGEST": (2, 1, -7, 0)},
    "daily_rule": {"SMALL": 1, "LARGE": 1, "SEED": 11},
    "fit": {"ITEMS": 1},
    "hard_proofs": {"MODELS": 1},
    "million": {"ROWS": 20},
    "kinks": {"REPEATS": 1},
    "order": {"ITEMS": 1, "BASELINE_ROWS": 1},
    "portfolio": {"PRODUCTS": 2},
    "proof": {"SCENARIO": sellby.example("example1").replace(model="no-markdown", min_cycle=1)},
    "sensitivity": {"FLAGS": ("--vary", "order_cost=30"), "RELEASED": "HEAD"},
    "shop": {"ROWS": 2, "BASELINE_ROWS": 1},
    "series": {"SERIES": 1},
    "startup": {"REPEATS": 1},
    "stock": {"ROWS": 2},
    "throughput": {"BASELINE_ROWS": 2, "IPOPT_ROWS": 10, "FAST_ROWS": 10},
}


@pytest.mark.boxes
@pytest.mark.parametrize("name", TINY)
def test_a_benchmark_runs(name, root, monkeypatch, capsys):
    if name in ("proof", "boxes"):
        pytest.importorskip("maingopy")
    if name == "startup":
        pytest.importorskip("cyipopt")
    monkeypatch.syspath_prepend(root / "benchmarks")
    benchmark = importlib.import_module(name)
    for constant, value in TINY[name].items():
        monkeypatch.setattr(benchmark, constant, value)
    benchmark.main()
    verdict = capsys.readouterr().out.splitlines()[-1]
    assert "meets" in verdict or "MISSES" in verdict
