"""MkDocs hooks that gather the manual from the repository and generate the Python reference.

The site has the same layout as the repository, so one relative link works both in the site and
on a code host.
"""

import re
from pathlib import Path

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.plugins import event_priority
from mkdocs.structure.files import File, Files
from mkdocs.structure.pages import Page

import sellby

ROOT = Path(__file__).parents[2]

PUBLISHED = (
    "README.md",
    "CONTRIBUTING.md",
    "CITATION.cff",
    "LICENSE",
    "data/README.md",
    "docs/*.md",
    "docs/images/*",
    "docs/mkdocs/*.js",
    "notebooks/*.ipynb",
)

RESULT_CLASSES = (
    "sellby.studies.portfolio.outcome.Portfolio",
    "sellby.studies.sensitivity.study.Sensitivity",
    "sellby.shop.daily.policy.Decision",
    "sellby.shop.daily.policy.SimplePolicy",
    "sellby.result.LocalOptimum",
    "sellby.result.Phase",
    "sellby.result.Start",
    "sellby.result.HeuristicRun",
    "sellby.result.Step",
    "sellby.reports.plots.style.Figure",
)
"""The classes that users receive from public functions, but that `sellby` does not export."""


def reference_sections() -> dict[str, list[str]]:
    """Return the dotted path of each documented object, by section of the reference."""
    exported = [name for name in sorted(sellby.__all__) if name != "plots"]
    classes = [f"sellby.{name}" for name in exported if name[0].isupper()]
    return {
        "Functions": [f"sellby.{name}" for name in exported if name[0].islower()],
        "Classes": [*classes, *RESULT_CLASSES],
        "Plots": [f"sellby.plots.{name}" for name in sellby.plots.__all__],
    }


def documented_paths() -> list[str]:
    return [path for paths in reference_sections().values() for path in paths]


def short_name(path: str) -> str:
    return path.rpartition(".")[2]


def page_of(path: str) -> str:
    return f"docs/reference/{path}.md"


def on_config(config: MkDocsConfig) -> None:
    """List the generated pages under "Python reference" in the navigation."""
    [reference] = [entry["Python reference"] for entry in config.nav if "Python reference" in entry]
    for title, paths in reference_sections().items():
        reference.append({title: [{short_name(path): page_of(path)} for path in paths]})


@event_priority(100)  # Other plugins must see the final set of files.
def on_files(files: Files, config: MkDocsConfig) -> None:
    """Replace the files found in docs/ with the published files and the reference pages."""
    for file in list(files):
        if file.src_dir == config.docs_dir:
            files.remove(file)
    for pattern in PUBLISHED:
        for source in sorted(ROOT.glob(pattern)):
            uri = source.relative_to(ROOT).as_posix()
            files.append(File.generated(config, uri, abs_src_path=str(source)))
    for path in documented_paths():
        files.append(File.generated(config, page_of(path), content=f"::: {path}\n"))


def on_page_markdown(markdown: str, page: Page, **_: object) -> str:
    """Link each name in the overview to its generated page, which a code host does not have."""
    if page.file.src_uri != "docs/api.md":
        return markdown
    for path in documented_paths():
        name_or_call = rf"`{short_name(path)}(\([^`]*\))?`"
        markdown = re.sub(name_or_call, rf"[\g<0>][{path}]", markdown)
    return markdown
