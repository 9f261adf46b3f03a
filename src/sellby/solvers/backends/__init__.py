"""The back ends. The registry finds them in the list `BACKENDS` of each module in this folder.

A module imports its solver only inside functions, so that a missing solver does no harm.
"""

from sellby.solvers.interface import Backend, Job, Outcome, package_versions

__all__ = ["Backend", "Job", "Outcome", "package_versions"]
