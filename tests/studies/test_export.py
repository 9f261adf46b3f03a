import subprocess
import sysconfig
from pathlib import Path

import pytest

import sellby


def test_an_outside_solver_solves_the_exported_nl_file(sellby_command, root):
    assert sellby_command("export -o model.nl", root / "data/shelf.toml").code == 0
    pounce = Path(sysconfig.get_path("scripts"), "pounce")
    subprocess.run([pounce, "model.nl", "-AMPL"], check=True, capture_output=True)

    names = Path("model.col").read_text().split()
    lines = Path("model.sol").read_text().partition("objno")[0].split()
    policy = dict(zip(names, map(float, lines[-len(names) :]), strict=True))
    found = sellby.evaluate("example1", **policy)
    assert found.profit_rate == pytest.approx(54495.060, abs=2e-3)
    assert found.order_quantity == pytest.approx(500)
    assert "shelf" in Path("model.row").read_text()


@pytest.mark.parametrize(("name", "opening"), [("model.gms", "EQUATIONS"), ("model.txt", "Param")])
def test_text_formats_hold_the_additions(sellby_command, root, name, opening):
    line = f"export example1 -o {name} --constraint room:Q<=500 --extend"
    assert sellby_command(line, root / "models/advertising.py").code == 0
    text = Path(name).read_text(encoding="utf-8")
    assert all(word in text for word in (opening, "room", "advertising", "markdown_time"))


def test_an_unknown_format_is_refused(sellby_command):
    code, _, err = sellby_command("export example1 -o model.lp")
    assert code == 2
    assert ".nl, .gms, .txt" in err


def test_gams_gets_no_form_that_it_lacks(sellby_command, root):
    line = "export example1 -o model.gms --set min_markdown_time=1 --constraint max(p,Q)<=800"
    assert sellby_command(line, "--extend", root / "tests/faults/models/either.py").code == 0
    text = Path("model.gms").read_text(encoding="utf-8")
    assert ("abs(" in text, "BINARY" in text, "Expr_if" in text) == (True, True, False)
    code, _, err = sellby_command("export example1 -o model.gms --set quantity_discounts=900:150")
    assert (code, "write .nl" in err) == (2, True)
    assert sellby_command("export example1 -o model.nl --set quantity_discounts=900:150").code == 0
