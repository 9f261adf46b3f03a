import json
import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

from sellby.cli import COMMANDS
from sellby.result import RESULT_COLUMNS

FIELDS = "a = 500\nb = 0.5\nlambda = 0.98\nc = 200\nh = 40\nA = 250\nalpha = 0.3\n"


def test_example_1_is_explained_on_one_screen_with_no_banner():
    command = [sys.executable, "-m", "sellby", "solve", "example1"]
    run = subprocess.run(command, capture_output=True, text=True, check=True)
    assert run.stderr == ""
    assert run.stdout.startswith("example1: Order 15.031 units")
    assert len(run.stdout.splitlines()) <= 24
    text = " ".join(run.stdout.split())
    assert "The paper's policy (price 855.17" in text
    assert "only a local optimum: never marking down earns 26.5% more" in text
    assert "set min_cycle: above 0.612" in text


def test_help_imports_nothing_heavy():
    command = [sys.executable, "-X", "importtime", "-m", "sellby", "--help"]
    run = subprocess.run(command, capture_output=True, text=True, check=True)
    imported = {line.split("|")[-1].strip() for line in run.stderr.splitlines()}
    assert "typer" in imported
    assert not imported & {"pyomo.environ", "pyomo.core", "cyipopt", "pandas", "numpy", "casadi"}
    assert not imported & {"pyarrow", "pydantic", "rich", "scipy", "matplotlib"}
    assert all(f"\n  {name} " in run.stdout for name in COMMANDS)


def completions(shell, line, home):
    """What `sellby` prints when a shell's completion script asks it to complete a line."""
    words = line.split(" ")
    asking = {
        "_SELLBY_COMPLETE": f"complete_{shell}",
        "COMP_WORDS": line,
        "COMP_CWORD": str(len(words) - 1),
        "_TYPER_COMPLETE_ARGS": line,
        "_TYPER_COMPLETE_WORD_TO_COMPLETE": words[-1],
        "_TYPER_COMPLETE_FISH_ACTION": "get-args",
    }
    environment = os.environ | asking | {"HOME": str(home), "USERPROFILE": str(home)}
    command = [sys.executable, "-m", "sellby"]
    run = subprocess.run(command, capture_output=True, text=True, check=True, env=environment)
    assert run.stderr == ""
    return run.stdout


@pytest.mark.parametrize("shell", ["bash", "zsh", "fish", "powershell"])
def test_each_shell_completes_commands_and_flags(shell, tmp_path):
    commands = completions(shell, "sellby ", tmp_path)
    assert all(name in commands for name in COMMANDS)
    flags = completions(shell, "sellby batch table.csv --res", tmp_path)
    assert set(re.findall(r"--[\w-]+", flags)) == {"--resume", "--restart"}
    assert not any(tmp_path.iterdir())


def test_completing_a_line_does_not_act_on_its_flags(tmp_path):
    assert completions("bash", "sellby --version sol", tmp_path).split() == ["solve", "solvers"]


def test_help_offers_to_install_completion(sellby_command):
    out = sellby_command("--help").out
    assert "--install-completion" in out
    assert "--show-completion" in out


@pytest.mark.parametrize(
    ("flags", "status", "code"),
    [
        ("", "solved", 0),
        ("--set A=1e7", "unprofitable", 0),
        ("--set min_price=2000", "infeasible", 1),
        ("--set A=0", "invalid", 1),
    ],
)
def test_json_is_strict_and_has_every_key(sellby_command, flags, status, code):
    finished = sellby_command(f"solve example1 --json {flags}")
    result = json.loads(finished.out, parse_constant=pytest.fail)
    assert (result["status"], finished.code) == (status, code)
    assert (result["message"] is None) == (status == "solved")
    added = "no_markdown local_optima heuristic starts shadow_prices conflict schedule solver"
    assert {*RESULT_COLUMNS, *added.split()} <= set(result)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("name", ["shop.toml", "shop.json"])
def test_a_scenario_file_is_read_with_any_byte_order_mark(sellby_command, name, encoding):
    fields = dict(line.split(" = ") for line in FIELDS.splitlines())
    Path(name).write_text(FIELDS if "toml" in name else json.dumps(fields), encoding=encoding)
    result = json.loads(sellby_command(f"solve {name} --json").out)
    assert result["profit_rate"] == pytest.approx(73517.477)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (FIELDS.replace("h = 40\n", ""), "missing holding_cost"),
        (FIELDS + "min_cylce = 1", "did you mean min_cycle"),
        (FIELDS.replace("200", "nan"), "unit_cost must be a finite number"),
        (FIELDS.replace("40", "-40"), "holding_cost must be at least 0"),
        (FIELDS.replace("0.3", "30"), "write 30% or 0.3"),
        (FIELDS + "min_cycle = 3\nmax_cycle = 2", "min_cycle (3) is above max_cycle (2)"),
        (FIELDS + "min_cycle", "shop.toml"),
    ],
)
def test_bad_input_gets_one_line_that_names_the_file(sellby_command, text, message):
    Path("shop.toml").write_text(text)
    code, out, err = sellby_command("solve shop.toml")
    assert (code, out, err.count("\n")) == (2, "", 1)
    assert err.startswith("error: shop.toml")
    assert message in err


def test_details_list_the_starts_and_the_heuristics_steps(sellby_command):
    out = sellby_command("solve example1 --details").out
    assert re.search(r"73517.48 +0  the no-markdown optimum holds", out)
    assert re.search(r"58105.74 +\d  converged", out)
    assert "43271.40" in out.partition("The paper's heuristic\n")[2]


def test_solvers_says_what_is_there(sellby_command):
    rows = [line.split()[:2] for line in sellby_command("solvers").out.splitlines()]
    assert ["ipopt", "installed"] in rows
    assert ["ipopt-casadi", "installed"] in rows


def test_printed_json_can_be_solved_again(sellby_command):
    printed = sellby_command("solve example1 --json --set min_cycle=1 --constraint Q<=500").out
    Path("saved.json").write_text(printed)
    assert sellby_command("solve saved.json --json").out == printed
