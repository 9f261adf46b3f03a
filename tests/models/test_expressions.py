import pytest

import sellby


@pytest.mark.parametrize(
    ("constraint", "complaint"),
    [
        ("order_quantiy <= 500", "did you mean order_quantity"),
        ("ln(p) <= 7", "did you mean log"),
        ("Q + 500", "must compare"),
        ("Q <= max_quantity", "max_quantity, which is not set"),
        ("1 <= 2", "two plain numbers"),
        ("__import__('os').getcwd() <= 1", "not allowed"),
        ("p.real <= 1", "not allowed"),
        ("[p][0] <= 1", "not allowed"),
        ("p <= 9**9**9**9", "no finite number"),
        ("p <= " + "1+" * 2000 + "1", "too long"),
        ("p <= " + "-" * 900 + "1", "nested too deeply"),
        ("p <= " + "max(1," * 20 + "T" + ")" * 20, "too costly"),
        ("min_cycle: T >= 1", "is taken"),
    ],
)
def test_a_bad_constraint_is_refused(constraint, complaint):
    with pytest.raises(sellby.ScenarioError, match=complaint):
        sellby.solve("example1", constraints=[constraint])


@pytest.mark.parametrize(
    "constraint",
    ["Q <= 500", "Q ≤ a", "2*A >= order_quantity", "sqrt(Q)^2 <= 500", "purchasing <= 500*c"],
)
def test_spellings_of_one_constraint_agree(constraint):
    result = sellby.solve("example1", min_cycle=1, constraints=[constraint])
    assert result.profit_rate == pytest.approx(54495.060, abs=5e-4)
