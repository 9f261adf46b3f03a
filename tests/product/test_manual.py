"""Each page's commands and snippets, run in order as a reader would."""

import re
import shlex
import shutil
from pathlib import Path

import nbclient
import nbformat
import pytest

import sellby
from sellby.result import OPTIONAL_COLUMNS, RESULT_COLUMNS

ROOT = Path(__file__).parents[2]
PAGES = sorted([*ROOT.glob("*.md"), *ROOT.glob("docs/*.md"), *ROOT.glob("data/*.md")])
PROVING = ("proof", "pyomo")
EXIT_WITH_1 = {"sellby fit data/sales.csv -o fitted.csv"}


def squeezed(text):
    return " ".join(text.split())


@pytest.fixture
def workbench(sellby_command, scenarios):
    for folder in ("data", "models", "solvers"):
        shutil.copytree(ROOT / folder, folder)
    for folder in ("docs/images", "tests/reference"):
        Path(folder).mkdir(parents=True)
    scenarios.head(1).to_csv("tests/reference/scenarios.csv", index=False)
    shop = Path("data/shop.csv")  # Each row takes seconds, and test_shop.py checks the figures.
    shop.write_text("".join(shop.read_text("utf-8").splitlines(keepends=True)[:2]), "utf-8")


@pytest.mark.slow
@pytest.mark.parametrize(
    "page",
    [pytest.param(page, marks=[pytest.mark.boxes] * (page.stem in PROVING)) for page in PAGES],
    ids=lambda page: str(page.relative_to(ROOT)),
)
def test_a_page_runs_and_its_links_lead_somewhere(page, workbench, sellby_command, capfd):
    text, printed, names = page.read_text(encoding="utf-8"), "", {}
    for language, block in re.findall(r"^```(\w+)\n(.*?)^```", text, re.S | re.M):
        if file := re.match(r"# (\w+\.(toml|py|csv))\n", block):
            Path(file[1]).write_text(block, encoding="utf-8")
        elif language == "sh":
            for line in block.replace("\\\n", " ").splitlines():
                program, *arguments = shlex.split(line)
                code, out, err = sellby_command("", *arguments)
                assert (program, code) == ("sellby", int(line in EXIT_WITH_1)), line + err
                printed += out + err
        elif language == "python":
            exec(block, names)
            printed += capfd.readouterr().out
        elif language == "output":
            for line in block.splitlines():
                assert squeezed(line) in squeezed(printed)
        else:
            assert language in ("console", "text", "diff")
    for link in re.findall(r"\]\((?!https:)([^)#]+)", text):
        assert (page.parent / link).exists()


@pytest.mark.parametrize(
    ("page", "names"),
    [("scenarios", sellby.Scenario.model_fields), ("results", RESULT_COLUMNS | OPTIONAL_COLUMNS)],
)
def test_every_field_is_described(page, names):
    text = (ROOT / f"docs/{page}.md").read_text(encoding="utf-8")
    assert [name for name in names if f"`{name}`" not in text] == []


def test_the_reference_lists_every_public_name():
    text = (ROOT / "docs/api.md").read_text(encoding="utf-8")
    assert [name for name in sellby.__all__ if not re.search(rf"`{name}\b", text)] == []


@pytest.mark.slow
@pytest.mark.parametrize("path", sorted(ROOT.glob("notebooks/*.ipynb")), ids=lambda path: path.stem)
def test_a_notebook_runs_and_every_cell_shows_something(path):
    notebook = nbclient.execute(nbformat.read(path, as_version=4), cwd=path.parent, timeout=300)
    for cell in notebook.cells:
        if cell.cell_type == "code":
            assert [output.output_type for output in cell.outputs] == ["execute_result"], (
                cell.source
            )
