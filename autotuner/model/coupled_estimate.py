"""What the records of several loops say about their plant."""

from dataclasses import dataclass

from autotuner.model.coupled import System
from autotuner.model.estimate import Noise


@dataclass(frozen=True)
class CoupledEstimate:
    system: System
    """The model that fits best."""
    plausible: tuple[System, ...] = ()
    noises: tuple[Noise, ...] = ()
    explained: tuple[float, ...] = ()
    """For each PV, the share of its variance that the model accounts for."""
