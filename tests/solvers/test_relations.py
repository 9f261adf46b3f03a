"""Each relation of `relations.py`, on a few of its models."""

import pytest
import relations

SEEDS = {
    relations.moving_a_cost_changes_nothing: [0, 4, 23, 58, 136],
    relations.a_limit_never_raises_the_optimum: [3, 16, 31, 36],
    relations.a_vast_limit_changes_nothing: [2, 19, 38, 50],
    relations.other_units_scale_the_answer: [30, 33, 42, 55],
    relations.the_best_fixed_integer_is_the_free_optimum: [38],
    relations.every_command_keeps_the_model_or_refuses: [4, 23],
}


@pytest.mark.parametrize(
    ("relation", "seed"),
    [(relation, seed) for relation, seeds in SEEDS.items() for seed in seeds],
    ids=lambda value: getattr(value, "__name__", value),
)
def test_a_relation_holds(relation, seed):
    checker = relations.Checker(seed, certify=False)
    assert checker.result.status == "solved"
    relation(checker)
