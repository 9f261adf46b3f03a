"""The front door of `solvers/`: all that the layers above may use of it, besides `joint`."""

from sellby.solvers.answer import in_whole_cases
from sellby.solvers.ascent import Estimate, best_ascent, best_ascents, screened_optima
from sellby.solvers.case import solving
from sellby.solvers.fast_rows import plain_rows
from sellby.solvers.options import Options, Profile
from sellby.solvers.paper.heuristic import run_heuristic
from sellby.solvers.proofs.certificate import TOLERANCE as CERTIFICATE_TOLERANCE
from sellby.solvers.proofs.certificate import certify
from sellby.solvers.registry import MissingSolverError, as_profile, find_solver, known_backends
from sellby.solvers.rows import KILLED, SCHEMA, plan, scenario_in_row, solve_rows, solve_scenarios
from sellby.solvers.solve import solve, solve_scenario
from sellby.solvers.standalone import standalone_model
from sellby.solvers.trial import Trial, run_trial

__all__ = [  # noqa: RUF022  They are grouped by purpose.
    # Choosing a solver.
    "Options",
    "Profile",
    "as_profile",
    "find_solver",
    "known_backends",
    "MissingSolverError",
    # One scenario.
    "solve",
    "solve_scenario",
    "in_whole_cases",
    "standalone_model",
    # The rows of a table.
    "plan",
    "scenario_in_row",
    "plain_rows",
    "solve_rows",
    "solve_scenarios",
    "solving",
    "SCHEMA",
    "KILLED",
    # One method on its own.
    "best_ascent",
    "best_ascents",
    "screened_optima",
    "Estimate",
    "run_heuristic",
    "run_trial",
    "Trial",
    "certify",
    "CERTIFICATE_TOLERANCE",
]
