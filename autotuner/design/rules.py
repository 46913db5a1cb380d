"""The tuning rules that users know. The model rules take a first-order or integrating plant with dead time."""

from autotuner.errors import Refusal
from autotuner.model.gains import Gains
from autotuner.model.goal import Structure
from autotuner.model.plant import Plant


def ziegler_nichols(ku: float, tu: float, structure: Structure) -> Gains:
    """Ziegler and Nichols (1942), from the ultimate gain and period."""
    return Gains(0.45 * ku, tu / 1.2) if structure == "pi" else Gains(0.6 * ku, tu / 2, tu / 8)


def tyreus_luyben(ku: float, tu: float, structure: Structure) -> Gains:
    """Tyreus and Luyben (1992), a calmer rule from the same two figures."""
    return Gains(ku / 3.2, 2.2 * tu) if structure == "pi" else Gains(ku / 2.2, 2.2 * tu, tu / 6.3)


def _parameters(plant: Plant) -> tuple[float, float, float]:
    """Initial slope, lag and dead time. An integrator's lag is given as 0."""
    if len(plant.num) > 1 or len(plant.den) > 2 or (len(plant.den) == 2 and plant.den[0] * plant.den[1] < 0):
        raise Refusal("This rule needs a stable first-order or an integrating plant. Use the default design instead.")
    if plant.delay <= 0:
        raise Refusal("This rule needs a dead time above 0. Count half of the scan as dead time.")
    if plant.integrators:
        return plant.gain, 0.0, plant.delay
    # With no lag the rules ask for integral action alone, which the ideal form cannot express.
    lag = max(plant.den[0] / plant.den[1] if len(plant.den) == 2 else 0.0, plant.delay / 50)
    return plant.gain / lag, lag, plant.delay


def simc(plant: Plant, structure: Structure, closed_loop: float | None = None) -> Gains:
    """Skogestad (2003). The PID is Grimholt and Skogestad's, with a third of the dead time as series derivative."""
    slope, lag, delay = _parameters(plant)
    response = delay + (closed_loop or (delay if structure == "pi" else delay / 2))
    ti, td = min(lag or 4 * response, 4 * response), 0.0 if structure == "pi" else delay / 3
    return Gains((1 + td / ti) / (slope * response), ti + td, td * ti / (ti + td))


def amigo(plant: Plant, structure: Structure) -> Gains:
    """Åström and Hägglund (2004), fitted to designs for a peak of 1.4."""
    slope, lag, delay = _parameters(plant)
    if not lag:
        scale = 1 / (slope * delay)
        return Gains(0.35 * scale, 13.35 * delay) if structure == "pi" else Gains(0.45 * scale, 8 * delay, delay / 2)
    if structure == "pi":
        kp = 0.15 / lag + (0.35 - delay * lag / (delay + lag) ** 2) / delay
        return Gains(kp / slope, delay * (0.35 + 13 * lag**2 / (lag**2 + 12 * delay * lag + 7 * delay**2)))
    ti = delay * (0.4 * delay + 0.8 * lag) / (delay + 0.1 * lag)
    return Gains((0.2 / lag + 0.45 / delay) / slope, ti, 0.5 * delay * lag / (0.3 * delay + lag))


def lambda_rule(plant: Plant, structure: Structure, closed_loop: float | None = None) -> Gains:
    """Internal model control (Rivera, Morari and Skogestad 1986; Chien and Fruehauf 1990 for integrators).

    `closed_loop` is lambda. By default it is the lag, or three dead times if that is longer.
    """
    slope, lag, delay = _parameters(plant)
    closed_loop = closed_loop or max(lag, 3 * delay)
    if not lag:
        ti = 2 * closed_loop + delay
        if structure == "pi":
            return Gains(ti / (slope * (closed_loop + delay) ** 2), ti)
        return Gains(ti / (slope * (closed_loop + delay / 2) ** 2), ti, delay * (closed_loop + delay / 4) / ti)
    ti = lag if structure == "pi" else lag + delay / 2
    return Gains(ti / (slope * lag * (closed_loop + delay)), ti, 0.0 if structure == "pi" else lag * delay / (2 * ti))
