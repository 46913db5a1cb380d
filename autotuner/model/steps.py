"""What step tests on one or more loops measured."""

from dataclasses import dataclass

import numpy as np

from autotuner.model.arrays import Floats

SETTLED_SHARE = 0.2
"""The last part of a step response, whose mean is its final value."""


def final_value(values: Floats) -> Floats:
    return np.asarray(values[..., -max(1, int(SETTLED_SHARE * values.shape[-1])) :].mean(axis=-1))


@dataclass(frozen=True, eq=False)
class StepResponses:
    time: Floats
    """Evenly spaced, from the step at 0 until every response has settled."""
    responses: Floats
    """`responses[i, j]` is the change of PV i after a unit step of OP j, with all the loops in manual."""
    noise: Floats
    """The standard deviation of white noise that would do as much harm to each."""

    @property
    def gains(self) -> Floats:
        return final_value(self.responses)

    def behind(self, decoupler: Floats) -> "StepResponses":
        mixed = np.einsum("ikt,kj->ijt", self.responses, decoupler)
        return StepResponses(self.time, mixed, np.sqrt(self.noise**2 @ decoupler**2))
