"""From a solver's name, or a profile's path, to the back end that serves it."""

import logging
import pkgutil
import re
import shutil
from collections.abc import Set
from dataclasses import dataclass, replace
from functools import cache, partial
from importlib import import_module
from pathlib import Path

from sellby.errors import SellbyError, UnsupportedError, did_you_mean, shorten
from sellby.features import beyond, in_words
from sellby.solvers import backends
from sellby.solvers.interface import Backend, Job, Outcome
from sellby.solvers.options import MAX_STARTS, Options, Profile
from sellby.tables.documents import read_document
from sellby.types import FilePath

_NL_EXECUTABLES = (
    "bonmin",
    "conopt",
    "couenne",
    "knitroampl",
    "minos",
    "shot",
    "snopt",
    "uno_ampl",
)
_NAMES_A_FILE = re.compile(r"lib$|libr|file|path|dir$|exec|^solver$|^workers$", re.IGNORECASE)


class MissingSolverError(SellbyError):
    """A solver that is unknown, or not installed."""


@dataclass(frozen=True)
class Solver:
    """An installed back end, and the profile under which it was asked for.

    lists_rivals: whether the lesser local optima are wanted too.
    is_unaided: whether the back end is being judged, and so gets no help from the screen.
    """

    backend: Backend
    profile: Profile
    versions: dict[str, str]
    seed: int = 0
    lists_rivals: bool = True
    is_unaided: bool = False

    @property
    def is_on_its_own(self) -> bool:
        """Whether the search must leave to the back end all that it can do by itself."""
        return self.is_unaided or self.backend.is_global or self.backend.takes_integers

    def require(self, features: Set[str]) -> None:
        """Refuse the features that this solver cannot honour."""
        supported = self.backend.supports
        if supported is not None and (others := beyond(supported, features)):
            raise UnsupportedError(
                f"the {self.backend.name} solver cannot honour {in_words(others)}: it knows "
                "only the paper's model and the built-in limits; use --solver ipopt"
            )

    def describe(self) -> dict[str, object]:
        """The record that goes in `Result.solver`."""
        return {"name": self.profile.name, "route": self.backend.name, "versions": self.versions}


@cache
def known_backends() -> dict[str, Backend]:
    """The back ends that the modules in `backends/` declare, by name."""
    names = (module.name for module in pkgutil.iter_modules(backends.__path__))
    modules = (import_module(f"{backends.__name__}.{name}") for name in names)
    return {backend.name: backend for module in modules for backend in module.BACKENDS}


def find_solver(choice: FilePath | Profile) -> Solver:
    """The installed solver for a name, a profile or a profile's path."""
    profile = as_profile(choice)
    backend, versions = _installed(profile.solver)
    return Solver(backend, profile, versions)


def solver_for(options: Options) -> Solver:
    """The options' solver, with their starts and seed."""
    solver = find_solver(options.solver)
    profile = replace(solver.profile, starts=options.starts or solver.profile.starts)
    return replace(solver, profile=profile, seed=options.seed, lists_rivals=options.lists_rivals)


@cache
def _installed(name: str) -> tuple[Backend, dict[str, str]]:
    known = known_backends()
    # "sellby" would otherwise be found in Pyomo's factory or on PATH, and call itself.
    if name in ("ipopt", "sellby"):
        name = "ipopt-cyipopt" if known["ipopt-cyipopt"].versions() else "ipopt-casadi"
    backend = known.get(name) or _pyomo_backend(name)
    if (versions := backend.versions()) is None:
        raise MissingSolverError(f"the solver {name} is not installed: {backend.install}")
    return backend, versions | (backends.package_versions("pyomo", "casadi", "sellby") or {})


def _is_pyomo_solver(name: str) -> bool:
    import pyomo.environ as pyo

    return name in _NL_EXECUTABLES or (name in pyo.SolverFactory and name not in ("asl", "py"))


def _is_on_path(name: str) -> bool:
    return bool(re.fullmatch(r"[\w.-]+", name) and shutil.which(name))


def _pyomo_backend(name: str) -> Backend:
    """A back end for one of Pyomo's solvers, or for a program on PATH that reads NL files."""
    if not _is_pyomo_solver(name) and not _is_on_path(name):
        hint = did_you_mean(name.lower(), ["ipopt", *known_backends()])
        raise MissingSolverError(
            f"no solver {shorten(name)}{hint}: it is not among `sellby solvers`, known to Pyomo, "
            "or installed on PATH"
        )
    return Backend(
        name=name,
        summary=f"Pyomo's {name}",
        versions=partial(_pyomo_versions, name),
        run=partial(_run_by_name, name),
        install=f"install it so that Pyomo's SolverFactory({name!r}) is available",
    )


def _pyomo_versions(name: str) -> dict[str, str] | None:
    import pyomo.environ as pyo
    from pyomo.common.log import LoggingIntercept

    with LoggingIntercept(module="pyomo", level=logging.CRITICAL):
        solver = pyo.SolverFactory(name)
        if not solver.available(exception_flag=False):
            return None
        version = solver.version() if hasattr(solver, "version") else None
        return {name: ".".join(map(str, version)) if version else "unknown"}


def _run_by_name(name: str, job: Job) -> Outcome:
    from sellby.solvers.routes import run_through_pyomo

    return run_through_pyomo(job, name, job.options)


def as_profile(choice: FilePath | Profile) -> Profile:
    """The profile for a solver's name, or the one that a TOML file holds."""
    if isinstance(choice, Profile):
        return choice
    if isinstance(choice, str) and not choice.lower().endswith(".toml"):
        return Profile(name=choice, solver=choice)
    return _read_profile(Path(choice))


def _read_profile(path: Path) -> Profile:
    """A profile is data. It may not name a program to run, a library to load or a file to write."""
    document = read_document(path)
    kinds = {"name": str, "solver": str, "starts": int, "options": dict}
    for key, value in document.items():
        if key not in kinds:
            raise SellbyError(f"{path}: unknown key {shorten(key)}{did_you_mean(key, kinds)}")
        if type(value) is not kinds[key]:
            raise SellbyError(f"{path}: {key} cannot be {shorten(value)}")
    if "solver" not in document:
        raise SellbyError(f'{path}: name the solver, as in solver = "ipopt"')
    profile = Profile(name=document.pop("name", path.stem), **document)
    profile = replace(profile, solver=profile.solver.strip())
    if profile.solver not in ("ipopt", *known_backends()) and not _is_pyomo_solver(profile.solver):
        hint = did_you_mean(profile.solver, ["ipopt", *known_backends()])
        raise SellbyError(f"{path}: unknown solver {shorten(profile.solver)}{hint}")
    if profile.starts is not None and not 1 <= profile.starts <= MAX_STARTS:
        raise SellbyError(f"{path}: starts must be between 1 and {MAX_STARTS}")
    for name, value in profile.options.items():
        is_word = re.fullmatch(r"[\w.+-]*", f"{name}{value}") is not None
        if _NAMES_A_FILE.search(name) or not is_word:
            raise SellbyError(
                f"{path}: the option {shorten(name)} is refused: a profile's options are numbers "
                "and single words, and name no file, library or program"
            )
    return profile
