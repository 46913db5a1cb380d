import pickle

import pytest
from pydantic import ValidationError

from autotuner.model.goal import Goal


@pytest.mark.parametrize(
    ("fields", "ms"),
    [({}, 1.4), ({"style": "robust"}, 1.25), ({"gm": 3, "pm": 60}, 2.25), ({"pm": 60}, 2), ({"gm": 3, "ms": 1.5}, 1.5)],
)
def test_the_peak_bound_follows_from_what_is_stated(fields, ms):
    assert Goal(**fields).ms == ms


@pytest.mark.parametrize(
    "fields", [{}, {"pm": 60, "exact": True}, {"pm": 60, "ms": 2, "exact": True}, {"style": "fast"}, {"lambda": 3}]
)
def test_a_stored_goal_means_the_same(fields):
    goal = Goal(**fields)
    for copy in (Goal.model_validate_json(goal.model_dump_json()), pickle.loads(pickle.dumps(goal))):
        assert (copy, copy.states_ms, copy.exact_ms) == (goal, goal.states_ms, goal.exact_ms)


@pytest.mark.parametrize(
    ("fields", "words"),
    [
        ({"style": "fast", "ms": 1.3}, "not both"),
        ({"aim": "level"}, "level_swing and load_step"),
        ({"lambda": -1}, "above 0"),
        ({"lambda": "fast"}, "robust"),
        ({"lambda": 3, "exact": True}, "one of them"),
        ({"weights": True}, "overshoot"),
        ({"crossover": 1}, "exact"),
        ({"filter": True}, "lambda"),
    ],
)
def test_contradictions_name_the_remedy(fields, words):
    with pytest.raises(ValidationError, match=words):
        Goal(**fields)
