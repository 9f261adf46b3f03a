import json
import math

import pytest

import sellby

FIELDS = {"a": 500, "b": 0.5, "lambda": 0.98, "c": 200, "h": 40, "A": 250, "alpha": 0.3}
TOML = "".join(f"{name} = {value}\n" for name, value in FIELDS.items())


def test_names_ignore_case_spaces_and_hyphens():
    typed = {"Demand Intercept": 500, "price-slope": "0.5", "λ": 0.98, "C": 200, "h": 40}
    assert sellby.Scenario(**typed, A=250, DISCOUNT="30%") == sellby.Scenario(**FIELDS)


@pytest.mark.parametrize(
    ("changes", "complaint"),
    [
        ({"c": None}, "missing unit_cost"),
        ({"max_cylce": 3}, "did you mean max_cycle"),
        ({"h": math.nan}, "holding_cost must be a finite number"),
        ({"c": -1}, "unit_cost must be at least 0"),
        ({"c": True}, "unit_cost must be a number"),
        ({"alpha": 30}, "write 30% or 0.3"),
        ({"min_cycle": 3, "max_cycle": 2}, r"min_cycle \(3\) is above max_cycle"),
        ({"unit_cost": 1}, "unit_cost is given twice"),
        ({"markdowns": 2}, "missing min_discount.*lift.*is free"),
    ],
)
def test_a_bad_field_is_named(changes, complaint):
    with pytest.raises(sellby.ScenarioError, match=complaint):
        sellby.Scenario(**FIELDS | changes)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize(("name", "text"), [("s.toml", TOML), ("s.json", json.dumps(FIELDS))])
def test_a_file_is_read_with_or_without_a_byte_order_mark(tmp_path, name, text, encoding):
    (tmp_path / name).write_text(text, encoding)
    assert sellby.read_scenario(tmp_path / name) == sellby.Scenario(**FIELDS)


@pytest.mark.parametrize(
    ("name", "text", "complaint"),
    [
        ("s.toml", TOML.replace("h = 40", "h = nan"), "holding_cost must be a finite number"),
        ("s.toml", TOML + "oops", "line 8|end of document"),
        ("s.toml", "", "missing|empty"),
        ("s.json", '{"a": 1, "a": 2}', "twice"),
        ("s.json", "[" * 100_000, "deep"),
    ],
)
def test_a_bad_file_is_named(tmp_path, name, text, complaint):
    (tmp_path / name).write_text(text)
    with pytest.raises(sellby.SellbyError, match=f"{name}: .*({complaint})"):
        sellby.read_scenario(tmp_path / name)
