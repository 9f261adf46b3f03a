import os

import numpy as np
import pandas as pd
import pytest

import sellby
from sellby.result import RESULT_COLUMNS
from sellby.studies import batch


def test_a_frame_comes_back_as_it_was_with_results_after_it(scenarios, assert_optimal):
    frame = scenarios.head(4).set_axis(["x", "x", "y", "z"])
    frame["store"] = pd.Categorical(list("nnss"))
    frame["week"] = pd.period_range("2024-01-01", periods=4, freq="W")
    frame[7] = [1, "two", None, (4,)]
    before = frame.copy()
    results = sellby.solve_batch(frame)
    pd.testing.assert_frame_equal(frame, before)
    pd.testing.assert_frame_equal(results[frame.columns], before)
    assert list(results.columns) == [*frame.columns, *RESULT_COLUMNS]
    assert_optimal(results, 4)


def test_a_bad_row_is_named_by_its_label(scenarios):
    frame = scenarios.head(3).set_index("id").astype({"unit_cost": object})
    frame.loc["s0000", "discount"] = 30
    frame.loc["s0002", "unit_cost"] = "ask"
    results = sellby.solve_batch(frame, solver="fast")
    assert results["status"].tolist() == ["invalid", "solved", "invalid"]
    assert results["message"]["s0000"].startswith("row s0000: discount must be below 1")
    assert results["message"]["s0002"] == "row s0002: unit_cost must be a finite number, not 'ask'"


def test_results_fed_back_are_replaced(scenarios):
    frame = scenarios.head(5).assign(price=9.99, schedule="daily")
    first = sellby.solve_batch(frame, solver="fast", set={"α": "20%"})
    assert first["input_price"].tolist() == [9.99] * 5
    assert first["input_discount"].tolist() == frame["discount"].tolist()
    assert first["discount"].tolist() == [0.2] * 5
    pd.testing.assert_frame_equal(sellby.solve_batch(first, solver="fast"), first)
    pd.testing.assert_frame_equal(sellby.solve_batch(first, solver="fast", set={"α": 0.2}), first)


def test_an_empty_frame(scenarios):
    results = sellby.solve_batch(scenarios.head(0))
    assert list(results.columns) == [*scenarios.columns, *RESULT_COLUMNS]
    assert results.empty


def test_a_path_serves_as_well(scenarios, assert_optimal, tmp_path):
    scenarios.to_csv(tmp_path / "in.csv", index=False)
    assert_optimal(sellby.solve_batch(tmp_path / "in.csv", solver="fast"), 300)


def test_results_do_not_depend_on_the_number_of_jobs(scenarios, assert_optimal, monkeypatch):
    plan = batch.plan
    monkeypatch.setattr(
        batch, "plan", lambda *a, **k: plan(*a, **k)._replace(chunk_rows=5, few_rows=15)
    )
    one, two = (sellby.solve_batch(scenarios.head(30), jobs=jobs) for jobs in (1, 2))
    pd.testing.assert_frame_equal(one, two, check_exact=True)
    assert_optimal(two, 30)


def test_an_extension_defined_on_the_spot_reaches_the_workers():
    def shelf(model):
        import pyomo.environ as pyo

        model.shelf = pyo.Constraint(expr=model.order_quantity <= model.parameter["room"])

    frame = pd.DataFrame({"room": [500]})
    fields = sellby.example("example1").numbers() | {"min_cycle": 1}
    results = sellby.solve_batch(frame, set=fields, extend=shelf, jobs=2)
    assert results["profit_rate"][0] == pytest.approx(54495.060)


def test_a_row_that_kills_its_worker_fails_alone(scenarios, monkeypatch):
    def solve(settings, options, schema, chunk):
        if 1 in chunk.rows:
            os._exit(1)
        return batch._unsolved(schema, "solved", [None] * len(chunk))

    monkeypatch.setattr(batch, "_solve", solve)
    results = sellby.solve_batch(scenarios.head(2), extend=lambda model: None)
    assert np.array_equal(results["status"], ["solved", "failed"])
    assert "worker died" in results["message"][1]
