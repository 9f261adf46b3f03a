"""Follow one regime's local optimum as a scenario changes, as the paper's Table 3 does."""

from sellby.result import Policy, Regime, Result, policy_fields
from sellby.studies.sensitivity.variants import Changes, Variants


def optimum_in_regime(
    variants: Variants, changes: Changes, result: Result, regime: Regime, anchor: Policy | None
) -> Result:
    """The regime's best local optimum. If it has none, the message says what is returned instead.

    `result` is the global optimum under these changes, and `anchor` the regime's optimum in the
    base scenario. An ascent from the anchor finds an optimum whose basin is too shallow for
    multi-start, or else shows where that policy would drift to.
    """
    if result.policy is None or result.regime == regime:
        return result
    if regime == "none":
        if result.no_markdown is None:
            message = "no policy without a markdown earns money within the limits"
            return Result(status="unprofitable", message=message, scenario=result.scenario)
        return _with_policy(result, result.no_markdown)
    if local := next((o for o in result.local_optima if o.regime == regime), None):
        return _with_policy(result, local)
    end = variants.ascend(changes, [anchor]) if anchor else None
    if end is None or end.profit_rate <= 0:
        return result.replace(message=f"no {regime} optimum here: this is the global one")
    if end.regime == regime:
        return _with_policy(result, end)
    return _with_policy(result, end, f"no {regime} optimum here: an ascent ends at {end.regime}")


def _with_policy(result: Result, policy: Policy, message: str | None = None) -> Result:
    """A result for another policy, without the global optimum's shadow prices and cross-check."""
    return Result(
        status="solved",
        message=message,
        scenario=result.scenario,
        no_markdown=result.no_markdown,
        **policy_fields(policy),
    )
