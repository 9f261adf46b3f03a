"""CONTRIBUTING's recipes, applied as they are written to a copy of the source."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import sellby

pytestmark = pytest.mark.slow


def follow(recipe, root, folder):
    """Apply each of the recipe's `diff` blocks, and return the files that they name."""
    shutil.copytree(Path(sellby.__file__).parent, folder / "src/sellby")
    text = (root / "CONTRIBUTING.md").read_text(encoding="utf-8")
    section = text.partition(f"## {recipe}\n")[2].partition("\n## ")[0]
    files = set()
    for name, body in re.findall(r"```diff\n# (\S+)\n(.*?)```", section, re.DOTALL):
        lines, file = body.splitlines(), folder / name
        context = "".join(f"{line[1:]}\n" for line in lines if line.startswith(" "))
        added = "".join(f"{line[1:]}\n" for line in lines if line.startswith("+"))
        before = file.read_text(encoding="utf-8") if context else ""
        assert before.count(context) == 1
        file.write_text(before.replace(context, context + added), encoding="utf-8")
        files.add(name)
    return files


def run(checks, folder):
    """The checks are in a file of their own, since only the changed copy can import them."""
    path = os.pathsep.join([str(folder / "src"), os.environ.get("PYTHONPATH", "")])
    program = Path(__file__).parent / "recipes" / checks
    done = subprocess.run(
        [sys.executable, program],
        env=os.environ | {"PYTHONPATH": path},
        cwd=folder,
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr


def test_a_new_curve_takes_one_module(root, tmp_path):
    assert len(follow("Adding a demand curve", root, tmp_path)) == 1
    run("new_curve.py", tmp_path)


def test_so_does_one_in_closed_form_and_fit_checks_its_regression(root, tmp_path):
    follow("Adding a demand curve", root, tmp_path)
    shutil.copy(Path(__file__).parent / "recipes/power.py", tmp_path / "src/sellby/curves")
    run("closed_form_curve.py", tmp_path)


def test_a_new_cost_takes_two_files(root, tmp_path):
    assert len(follow("Adding a cost", root, tmp_path)) == 2
    run("new_cost.py", tmp_path)
