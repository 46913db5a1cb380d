"""The methods for a cascade and for a group, by name."""

from collections.abc import Mapping
from typing import NamedTuple

from autotuner.design.coupled import tuning
from autotuner.errors import InputError
from autotuner.experiments import methods
from autotuner.experiments.coupled.method import CoupledMethod
from autotuner.experiments.coupled.multisine import multisine
from autotuner.experiments.coupled.sequential import sequential_relay
from autotuner.experiments.coupled.steps import step_tests
from autotuner.experiments.method import Inject
from autotuner.experiments.model_free.options import MODEL_FREE
from autotuner.mistakes import quoted, suggest
from autotuner.model.coupled import MOST_LOOPS


class Offer(NamedTuple):
    run: CoupledMethod
    inject: Inject


_CLOSED = dict.fromkeys(("auto", "multisine"), Offer(multisine, "setpoint"))
COUPLED_METHODS = {
    "cascade": {**_CLOSED, "relay": Offer(sequential_relay, "output")},
    "group": {**_CLOSED, "steps": Offer(step_tests, "output")},
}


def coupled_method_names(layout: str) -> tuple[str, ...]:
    """All that a user can choose. The model-free methods are procedures of their own, and a cascade has none."""
    return (*COUPLED_METHODS[layout], *(() if layout == "cascade" else MODEL_FREE))


def check_coupled(layout: str, method: str, options: Mapping[str, str], size: int) -> Inject:
    """Where the method injects. Raises InputError if it cannot run as asked."""
    known = COUPLED_METHODS[layout]
    if size > MOST_LOOPS:
        raise InputError(f"This group has {size} loops, and up to {MOST_LOOPS} can be tuned together. Split it.")
    if method not in known:
        raise InputError(f"A {layout} has no method {quoted(method)}.{suggest(method, coupled_method_names(layout))}")
    if options:
        raise InputError(f"--set {next(iter(options))}: the methods for a {layout} take no settings.")
    return known[method].inject


def warm_up() -> None:
    """Compile or load every kernel, so that none holds up a scan."""
    methods.warm_up()
    tuning.warm_up()
