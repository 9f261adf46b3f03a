"""How the best policy responds to each parameter. `docs/sensitivity.md` is the manual."""

from sellby.studies.sensitivity.study import Sensitivity, sensitivity

__all__ = ["Sensitivity", "sensitivity"]
