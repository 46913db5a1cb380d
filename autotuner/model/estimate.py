"""What a record says about the plant."""

from dataclasses import dataclass

from autotuner.model.plant import Plant


@dataclass(frozen=True)
class Noise:
    """Sensor noise: standard deviation in PV units, and the time constant of its correlation in seconds."""

    sigma: float = 0.0
    lag: float = 0.0


NO_NOISE = Noise()


@dataclass(frozen=True)
class Estimate:
    plant: Plant
    """The model that fits best."""
    plausible: tuple[Plant, ...] = ()
    """The uncertainty: a few dozen plants, of any structure, drawn in proportion to how well they fit."""
    noise: Noise = NO_NOISE
    structure: str = ""
    """The kind of model in words, such as "integrating with a lag"."""
    explained: float = 1.0
    """Share of the variance of PV that the model accounts for."""
