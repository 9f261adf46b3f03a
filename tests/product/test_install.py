import os
import shutil
import subprocess
import sys

import pytest

pytestmark = pytest.mark.slow


def run(*command, **options):
    return subprocess.run(command, check=True, capture_output=True, text=True, **options).stdout


@pytest.mark.parametrize("route", ["wheel", "git"])
def test_it_works_installed_outside_the_checkout(route, root, tmp_path):
    source, site = tmp_path / "source", tmp_path / "site"
    shutil.copytree(root / "src", source / "src", ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(root / name, source)
    pip, offline = (
        [sys.executable, "-m", "pip"],
        ["--no-deps", "--no-build-isolation", "--no-index"],
    )
    if route == "wheel":
        run(*pip, "wheel", *offline, "--wheel-dir", tmp_path, source)
        [package] = tmp_path.glob("*.whl")
    else:
        author = ["-c", "user.name=test", "-c", "user.email=test@example.invalid"]
        for command in (["init"], ["add", "."], [*author, "commit", "-m", "Copy the source"]):
            run("git", *command, cwd=source)
        package = f"git+{source.as_uri()}"
    run(*pip, "install", *offline, "--target", site, package)

    outside = {"cwd": tmp_path, "env": os.environ | {"PYTHONPATH": str(site)}}
    assert str(site) in run(sys.executable, "-c", "import sellby; print(sellby)", **outside)
    assert (site / "sellby/py.typed").exists()
    assert "73517.48" in run(site / "bin/sellby", "solve", "example1", **outside)
    if route == "wheel":  # These two read files that the package must bring along.
        assert "Table 3" in run(site / "bin/sellby", "paper", **outside)
        run(site / "bin/sellby", "report", "example2", "-o", "page.html", **outside)
