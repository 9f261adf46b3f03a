import json
from contextlib import contextmanager

import pandas as pd
import pytest

import sellby
from sellby import progress

pytestmark = pytest.mark.slow


@pytest.mark.parametrize("constraints", [[], ["p <= 5000"]], ids=["vectorised", "by IPOPT"])
def test_the_break_evens_of_example_1(constraints):
    vary = {"min_cycle": [1], "order_cost": [5000]}
    found = sellby.sensitivity("example1", vary, constraints=constraints).break_evens
    turns = found[(found.below == "none") & (found.above == "timed")].set_index("parameter").value
    assert turns["min_cycle"] == pytest.approx(0.612, abs=5e-4)
    assert turns["order_cost"] == pytest.approx(3290, abs=5)


def test_each_break_even_parts_the_outcomes_that_it_names():
    study = sellby.sensitivity("example2", solver="fast")
    assert len(study.break_evens) > 10
    for row in study.break_evens.itertuples():
        for factor, expected in ((1 - 2e-6, row.below), (1 + 2e-6, row.above)):
            result = study.variants.solve({row.parameter: row.value * factor})
            assert (result.regime or result.status) == expected, row


def test_by_default_every_parameter_moves_by_a_quarter_and_a_half():
    table = sellby.sensitivity("example1", solver="fast").table.set_index(["parameter", "value"])
    assert len(table) == 8 * 4
    assert table.loc["order_cost"].index.tolist() == [125, 187.5, 312.5, 375]
    alone = sellby.solve("example1", decay_rate=0.735)
    assert table.profit_rate["decay_rate", 0.735] == pytest.approx(alone.profit_rate)


def test_elasticities_of_profit_follow_from_the_envelope_theorem():
    study = sellby.sensitivity("example2")
    best, found = study.base, study.elasticities.profit_rate
    costs = {"unit_cost": best.purchasing, "holding_cost": best.holding, "order_cost": 250}
    for name, cost in costs.items():
        assert found[name] == pytest.approx(-cost / best.cycle_length / best.profit_rate, rel=1e-4)


def test_the_timed_regime_gives_the_papers_table_3():
    vary = {"A": [125], "c": [300], "h": [60, 100, 120], "alpha": [0.1]}
    table = sellby.sensitivity("example1", vary, regime="timed").table
    timed = table[table.regime == "timed"]
    printed = [58135.9, 40583.9, 48976.3, 35220.1, 63151.4]
    assert timed.profit_rate.tolist() == pytest.approx(printed, rel=1e-4)
    assert "no timed optimum" in table.set_index("value").message[120]


def test_a_grid_is_written_and_printed_as_json(sellby_command):
    line = "sensitivity example1 --grid --vary min_cycle=0.5,1 --vary A=250:350:3 --json -o out.csv"
    code, out, _ = sellby_command(line)
    assert code == 0
    assert pd.read_csv("out.csv").regime.tolist() == ["none"] * 3 + ["timed"] * 3
    assert [row["order_cost"] for row in json.loads(out)["table"]] == [250, 300, 350] * 2


def test_a_value_out_of_range_costs_its_row(sellby_command):
    code, out, _ = sellby_command("sensitivity example1 --vary discount=0.2,1.5")
    assert code == 1
    assert "73517.48" in out
    assert "discount must be below 1" in out


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--vary order_cots=1", "did you mean order_cost"),
        ("--vary A=cheap", "'cheap' is not a finite number"),
        ("--vary min_cycle", "it is not set"),
        ("--grid --vary A", "two or more"),
        ("--regime late", "none, timed or immediate"),
        ("--grid --vary A=1:2:1000 --vary c=1:2:1000", "at most 2,500"),
    ],
)
def test_a_wrong_call_is_explained(sellby_command, flags, message):
    code, _, err = sellby_command(f"sensitivity example1 {flags}")
    assert code == 2
    assert message in err


def test_break_evens_from_the_screen_part_the_outcomes_of_full_solves(berries):
    vary = ["unit_cost", "order_cost", "max_price", "spoilage_rate", "max_quantity=70"]
    study = sellby.sensitivity(berries, vary, spoilage_rate=0.08, disposal_cost=0.2)
    assert {*study.break_evens.below} == {"none", "timed", "unprofitable", "infeasible"}
    for row in study.break_evens.itertuples():
        for factor, expected in ((1 - 2e-6, row.below), (1 + 2e-6, row.above)):
            result = study.variants.solve({row.parameter: row.value * factor})
            assert (result.regime or result.status) == expected, row


def test_each_stage_reports_all_of_its_progress(berries):
    stages = {}

    @contextmanager
    def display(label, total):
        done = []
        yield done.append
        stages[label] = sum(done), total

    with progress.shown_by(display):
        sellby.sensitivity(berries, "order_cost", spoilage_rate=0.08).to_dict()
    assert stages == {
        "Solving variants": (4, 4),
        "Scanning for break-evens": (6, 6),
        "Locating break-evens": (2, 2),
    }
