"""The scenario files in models/, against independent optima and against docs/gallery.md."""

import functools
import re
from pathlib import Path

import pytest

import sellby

ROOT = Path(__file__).parents[2]
MODELS = ROOT / "models"
PAGE = (ROOT / "docs/gallery.md").read_text(encoding="utf-8")

# Each was worked out once, with no code of sellby's.
OPTIMA = {
    # By differential evolution on a separate quadrature.
    "expiry_date": 190.546863,
    "reference_price": 287.847290,
    "advertising": 348.638116,
    "rising_holding": 48150.3778,
    "discounting": 46193.3134,
    "trade_credit": 22655.9763,
    "net_present_value": 217234.086,
    "chosen_spoilage": 376.35425,
    # By SciPy's differential evolution and a Nelder-Mead polish, on the stock in closed form and
    # `quad`. Each warehouse had its own balance, and each count of trucks and each side of the
    # either-or its own search.
    "stepped_holding": 21813.178718,
    "two_warehouses": 21922.333545,
    "carbon_tax": 21533.070875,
    "carbon_cap": 21973.951591,
    "full_trucks": 21109.131640,
    "either_or": 21861.903698,
    # By the same search, on 60 Gauss-Legendre nodes in each phase.
    "preservation": 59.658238,
    "delayed_payment": 61155.998816,
    # The least, over the number of lots, of the square-root formula.
    "supplier": 1903.286631,
}


@functools.cache
def solved(name):
    return sellby.solve(sellby.read_scenario(MODELS / f"{name}.toml"), certify=False)


def row(name):
    (line,) = [line for line in PAGE.splitlines() if f"| `{name}.toml` |" in line]
    return [cell.strip() for cell in line.split("|")[1:-1]]


def section(name):
    title, anchor = re.fullmatch(r"\[(.+)\]\(#(.+)\)", row(name)[0]).groups()
    assert anchor == title.lower().replace(" ", "-")
    return PAGE.split(f"\n## {title}\n")[1].split("\n## ")[0]


def shown(figure):
    return "" if figure is None else f"{figure:.4g}"


def test_every_file_is_in_the_gallery():
    files = sorted(path.stem for path in MODELS.glob("*.toml"))
    assert files == sorted(OPTIMA) == sorted(re.findall(r"\| `(\w+)\.toml` \|", PAGE))


@pytest.mark.parametrize("name", OPTIMA)
def test_the_page_quotes_the_file(name):
    (lines,) = re.findall(r"^```text\n(.*?)^```", section(name), re.S | re.M)
    assert f"\n{lines}\n" in (MODELS / f"{name}.toml").read_text(encoding="utf-8")


@pytest.mark.slow
@pytest.mark.parametrize("name", OPTIMA)
def test_a_variant_reaches_its_optimum(name):
    result = solved(name)
    assert (result.status, result.objective) == ("solved", pytest.approx(OPTIMA[name], rel=1e-6))


@pytest.mark.slow
@pytest.mark.parametrize("name", OPTIMA)
def test_the_page_gives_the_result(name):
    result = solved(name)
    markdown_time = None if result.regime == "none" else result.markdown_time
    policy = result.price, markdown_time, result.cycle_length, result.order_quantity
    assert row(name)[3:8] == [f"{result.objective:.2f}", *map(shown, policy)]
    decisions = dict(re.findall(r"`(\w+)` = (\d+(?:\.\d+)?)", section(name)))
    assert decisions == {key: shown(value) for key, value in result.variables.items()}


@pytest.mark.slow
def test_the_page_gives_the_result_of_base_l():
    base = sellby.read_scenario(MODELS / "either_or.toml").replace(constraints=())
    result = sellby.solve(base, certify=False)
    assert f"earns {result.profit_rate:.2f} with a cycle of {shown(result.cycle_length)}." in PAGE


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "objective"),
    [("preservation", None), ("delayed_payment", None), ("supplier", "min cost_rate")],
)
def test_a_file_agrees_with_the_extension_of_its_name(name, objective):
    written = solved(name)
    plain = written.scenario.replace(
        decisions=None, spoilage_curve=None, constraints=(), objective=objective
    )
    extended = sellby.solve(plain, extend=MODELS / f"{name}.py", certify=False)
    assert extended.objective == pytest.approx(written.objective, rel=1e-7)
    assert extended.order_quantity == pytest.approx(written.order_quantity, rel=1e-5)
    assert extended.variables == pytest.approx(written.variables, rel=1e-5)
