"""The methods that a user can choose, by name."""

import difflib

import numpy as np
from pydantic import ValidationError

from autotuner.control.pid import PID
from autotuner.design import rules, tuning
from autotuner.errors import InputError
from autotuner.experiments.auto import auto, relay_alone
from autotuner.experiments.baselines import classic_relay, step_test
from autotuner.experiments.detector import accumulate, oscillate
from autotuner.experiments.method import Method
from autotuner.experiments.model_free.options import MODEL_FREE
from autotuner.experiments.multisine import multisine, sweep
from autotuner.experiments.options import NoOptions, PllOptions, StepOptions, SweepOptions
from autotuner.experiments.pll import next_frequency
from autotuner.experiments.seeking import margins_on_line, pll
from autotuner.identify import kernels
from autotuner.model.block import Block
from autotuner.model.gains import Gains
from autotuner.model.goal import Goal

BASELINES: dict[str, Method] = {
    "ziegler-nichols": classic_relay(rules.ziegler_nichols),
    "tyreus-luyben": classic_relay(rules.tyreus_luyben),
    "simc": step_test(rules.simc),
    "amigo": step_test(rules.amigo),
    "lambda": step_test(rules.lambda_rule),
}
METHODS: dict[str, Method] = {
    "auto": auto,
    "relay": relay_alone,
    "pll": pll,
    "multisine": multisine,
    "sweep": sweep,
    "margins": margins_on_line,
    **BASELINES,
}
OPTIONS: dict[str, type[NoOptions]] = {
    "pll": PllOptions,
    "sweep": SweepOptions,
    "simc": StepOptions,
    "lambda": StepOptions,
}


def check_options(method: str, options: dict[str, str], inject: str, goal: Goal | None = None) -> None:
    """Refuse a method that cannot run as asked, before the plant is touched."""
    if method not in METHODS:
        names = (*METHODS, *MODEL_FREE)
        guess = "".join(f" Did you mean {near}?" for near in difflib.get_close_matches(method, names, 1))
        raise InputError(f"There is no method {method!r}.{guess} Choose from: {', '.join(names)}.")
    if method in BASELINES and inject == "setpoint":
        raise InputError(
            f'The method {method} needs the loop in manual. Set inject = "output", or use the method auto.'
        )
    if method == "margins" and goal and not (goal.pm and (goal.gm or goal.states_ms)):
        raise InputError(
            "The method margins needs a goal with pm, and with gm or ms, such as goal = { gm = 3, pm = 60 }."
        )
    settings = OPTIONS.get(method, NoOptions)
    try:
        settings.model_validate(options)
    except ValidationError as error:
        problem = error.errors()[0]
        known = ", ".join(field.alias or name for name, field in settings.model_fields.items()) or "none"
        cause = (
            "there is no such setting"
            if problem["type"] == "extra_forbidden"
            else problem["msg"].removeprefix("Value error, ")
        )
        name = "".join(f" {part}" for part in problem["loc"][:1])
        raise InputError(f"--set{name}: {cause}. The settings of the method {method} are: {known}.") from None


def warm_up() -> None:
    """Compile or load every kernel, so that none holds up a scan."""
    tuning.warm_up()
    kernels.warm_up()
    one = np.ones(1)
    oscillate(one, one, one, 0.0, 1.0, 1.0)
    accumulate(np.zeros((5, 5)), one, 0.0, 0.0)
    next_frequency(1.0, 1.0, 1.0, 1.0)
    PID(Gains(1.0), Block(1.0)).step(0.0, 0.0)
