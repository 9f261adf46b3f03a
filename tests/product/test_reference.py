"""Each public function and class has a NumPy-style docstring whose example runs."""

import dataclasses
import doctest
import inspect
import re

import pytest

import sellby


def exported():
    """Return the functions and classes of `sellby` and `sellby.plots`, by name."""
    found = {name: getattr(sellby, name) for name in sellby.__all__ if name != "plots"}
    return found | {name: getattr(sellby.plots, name) for name in sellby.plots.__all__}


def returned_classes():
    """Return the classes of sellby's own that an exported function returns, by name."""
    found = {}
    for function in filter(inspect.isfunction, exported().values()):
        annotation = inspect.formatannotation(inspect.signature(function).return_annotation)
        for word in re.findall(r"\w+", annotation):
            candidate = function.__globals__.get(word)
            if inspect.isclass(candidate) and candidate.__module__.startswith("sellby."):
                found[word] = candidate
    return found


PUBLIC = exported() | returned_classes()
FUNCTIONS = [name for name, member in PUBLIC.items() if inspect.isfunction(member)]
CLASSES = [name for name, member in PUBLIC.items() if inspect.isclass(member)]


def docstring(name):
    """Return the object's own docstring. `inspect.getdoc` would fall back on a base class's."""
    return inspect.cleandoc(PUBLIC[name].__doc__ or "")


def sections(name):
    """Return the text under each heading of a docstring. The opening text is under "Summary"."""
    summary, *parts = re.split(r"^(\w[\w ]*)\n-{3,}\n", docstring(name), flags=re.M)
    return {"Summary": summary} | dict(zip(parts[::2], parts[1::2], strict=True))


def entries(name, *headings):
    """Return the names listed under those headings, as in "a, b : float" or "**fields"."""
    text = "\n".join(sections(name).get(heading, "") for heading in headings)
    lists = re.findall(r"^[^\s:][^:\n]*", text, flags=re.M)
    return {word for names in lists for word in re.findall(r"\w+", names)}


@pytest.mark.parametrize("name", FUNCTIONS)
def test_a_function_documents_its_parameters_and_what_it_returns(name):
    signature = inspect.signature(PUBLIC[name])
    documented = entries(name, "Parameters", "Other Parameters")
    assert sections(name)["Summary"].strip()
    assert set(signature.parameters) - documented == set()

    kinds = {parameter.kind for parameter in signature.parameters.values()}
    if inspect.Parameter.VAR_KEYWORD not in kinds:
        assert documented - set(signature.parameters) == set()
    if signature.return_annotation not in (None, "None"):
        assert "Returns" in sections(name)


@pytest.mark.parametrize("name", CLASSES)
def test_a_class_documents_attributes_that_it_has(name):
    cls = PUBLIC[name]
    assert sections(name)["Summary"].strip()
    if not issubclass(cls, Exception):
        assert entries(name, "Parameters", "Attributes")
    if dataclasses.is_dataclass(cls):
        attributes = {field.name for field in dataclasses.fields(cls)} | set(dir(cls))
        assert entries(name, "Parameters", "Attributes") - attributes == set()


@pytest.mark.slow
@pytest.mark.boxes  # An example must print what it prints for a user, who gets the whole proof.
@pytest.mark.parametrize("name", PUBLIC)
def test_the_example_runs(name, root, monkeypatch):
    assert ">>> import sellby" in sections(name).get("Examples", "")
    monkeypatch.chdir(root)
    # ELLIPSIS is also the default of `pytest --doctest-modules`.
    runner = doctest.DocTestRunner(verbose=False, optionflags=doctest.ELLIPSIS)
    report = []
    for example in doctest.DocTestFinder().find(PUBLIC[name], name, globs={}):
        runner.run(example, out=report.append)
    assert runner.tries > 0
    assert runner.failures == 0, "".join(report)


@pytest.mark.parametrize("name", sorted(PUBLIC.keys() - exported().keys()))
def test_the_site_lists_each_returned_class(name, root):
    hooks = (root / "docs/mkdocs/hooks.py").read_text(encoding="utf-8")
    assert f'"{PUBLIC[name].__module__}.{name}"' in hooks


def test_the_citation_has_this_version(root):
    lines = (root / "CITATION.cff").read_text(encoding="utf-8").splitlines()
    assert f"version: {sellby.__version__}" in lines
