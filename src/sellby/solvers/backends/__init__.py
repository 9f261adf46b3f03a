"""The solvers. Each module in this folder lists its own in `BACKENDS`, and is found by that.

A module imports its solver only inside its functions, so that a missing one costs nothing.
"""

from sellby.solvers.interface import Backend, Job, Outcome, package_versions

__all__ = ["Backend", "Job", "Outcome", "package_versions"]
