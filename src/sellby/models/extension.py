"""The analyst's Python that changes a model: a function `extend(model)`, or a file with one."""

import re
import sys
import tokenize
import traceback
import types
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path

from sellby.errors import ScenarioError, SellbyError
from sellby.models.edits import instead_of_a_number
from sellby.models.pyomo_internals import replacing_quietly
from sellby.result import DERIVED_FIGURES
from sellby.types import FilePath, ProductBlock

Extend = Callable[[ProductBlock], object]

_ADVICE = {
    r"Cannot convert non-constant Pyomo .* to bool": (
        "Python's max, min and if cannot decide on a variable; write pyo.Expr_if(x >= y, x, y) for "
        "max(x, y), and pyo.Expr_if(condition, then, otherwise) for an if"
    ),
    r"Implicit conversion of Pyomo numeric": (
        "math, float and int take only numbers; write pyo.exp, pyo.log, pyo.sqrt, pyo.floor or "
        "pyo.ceil for a variable, and pyo.value(...) for a parameter"
    ),
    r"Index '(?P<name>\d+)' is not valid for indexed component '(.*\.)?phase'": (
        "this model has no phase[{name}], since it has fewer markdowns; write a sum over "
        "list(model.phase.values())[1:], which is empty with no markdown"
    ),
    r"Invalid parameter value: (.*\.)?(?P<name>\w+)\[None\].*pyomo\.": (
        "{name} holds a number, and cannot take an expression; {instead}"
    ),
    r"re-assign the component .* different name \((?P<name>spoilage_rate|\w+_cost)\)": (
        "{name} holds a number, and cannot take a variable; {instead}"
    ),
}
"""What to write instead, for the mistakes that Pyomo reports in its own terms.

Pyomo's exceptions differ only in their text. A match chooses the wording of the error, and nothing
else.
"""


@dataclass(frozen=True)
class ExtensionFile:
    """A file's source, which can travel to workers that do not see the file."""

    path: str
    source: str

    def __call__(self, model: ProductBlock) -> object:
        return _function_in(self)(model)


def load_extension(extend: Extend | FilePath | None) -> Extend | None:
    """A function as it is, or a file once it has been read and checked."""
    if extend is None or callable(extend):
        return extend
    try:
        with tokenize.open(Path(extend)) as file:
            extension = ExtensionFile(str(extend), file.read())
    except OSError as error:
        raise SellbyError(f"{extend}: {error.strerror}") from None
    except (SyntaxError, UnicodeError):
        raise SellbyError(f"{extend}: not a Python file in UTF-8") from None
    _function_in(extension)
    return extension


@lru_cache(maxsize=8)
def _function_in(file: ExtensionFile) -> Extend:
    module = types.ModuleType("sellby_extension")
    module.__file__ = file.path
    sys.modules[module.__name__] = module  # Dataclasses look their module up by name.
    try:
        exec(compile(file.source, file.path, "exec"), module.__dict__)
    except Exception as error:
        raise SellbyError(_describe(error, file.path)) from error
    if not callable(getattr(module, "extend", None)):
        raise SellbyError(f"{file.path} must define a function extend(model)")
    return module.extend


def call_extension(extend: Extend, model: ProductBlock) -> None:
    """Run it, and let it take the names of derived figures without a warning from Pyomo."""
    with replacing_quietly([*DERIVED_FIGURES, "spoilage_scale"]):
        extend(model)


def apply_extension(extend: Extend, model: ProductBlock) -> None:
    """`call_extension`, where whatever is raised becomes a `ScenarioError` that names the line."""
    try:
        call_extension(extend, model)
    except Exception as error:
        code = getattr(extend, "__code__", None)
        path = getattr(extend, "path", code.co_filename if code else "extend")
        raise ScenarioError(_describe(error, path)) from error


def _describe(error: Exception, path: str) -> str:
    """The error in one line, with the last line of the analyst's file that it passed through."""
    lines = [f.lineno for f in traceback.extract_tb(error.__traceback__) if f.filename == path]
    place = f"{path}, line {lines[-1]}" if lines else path
    said = f"{type(error).__name__}: {' '.join(str(error).split())}"
    for pattern, advice in _ADVICE.items():
        if found := re.search(pattern, said):
            name = found.groupdict().get("name", "")
            return f"{place}: {advice.format(name=name, instead=instead_of_a_number(name))}"
    return f"{place}: {said[:320]}"
