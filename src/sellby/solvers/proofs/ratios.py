"""A row that an objective N / D implies: where D is not negative, beating z needs N - z·D ≥ 0.

Where D is small the quotient is steep, and is enclosed far less tightly than that difference.
"""

import casadi
import numpy as np

from sellby.solvers.proofs.taylor import Model, widened


def parts_of(objective: casadi.SX) -> list[casadi.SX]:
    """The numerator and the denominator, if the objective is a quotient; otherwise nothing."""
    if objective.op() == casadi.OP_NEG and objective.dep(0).op() == casadi.OP_DIV:
        return [-objective.dep(0).dep(0), objective.dep(0).dep(1)]
    return [objective.dep(0), objective.dep(1)] if objective.op() == casadi.OP_DIV else []


def with_difference(models: Model, target: float, rounding: float) -> Model:
    """The models, with N - target·D in place of the last two, which are N and D."""
    terms = models.terms[-2] - target * models.terms[-1]
    error = models.error[-2] + abs(target) * models.error[-1]
    scaled = np.sort(-target * models.ends[-1:], axis=1)
    numerator = models.ends[-2:-1]
    ends = widened(numerator + scaled, rounding * (np.abs(numerator) + np.abs(scaled)))
    return Model(
        np.concatenate([models.terms[:-2], terms[None]]),
        np.concatenate([models.error[:-2], error[None]]),
        np.concatenate([models.ends[:-2], ends]),
    )
