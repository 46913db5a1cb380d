"""Figures and models as an engineer would write them."""

import math

import numpy as np

from autotuner.model.goal import Goal
from autotuner.model.plant import Plant


def number(value: float, digits: int = 3) -> str:
    """So many significant digits, with an exponent only where it would be long without."""
    if not math.isfinite(value) or (value and not 1e-5 <= abs(value) < 1e9):
        return f"{value:.{digits}g}"
    return np.format_float_positional(value + 0.0, precision=digits, fractional=False, trim="-")


def duration(seconds: float) -> str:
    size, unit = (1, "s") if seconds < 900 else (60, "min") if seconds < 36_000 else (3600, "h")
    return f"{number(seconds / size)} {unit}"


def model_facts(plant: Plant) -> list[tuple[str, str]]:
    gain = f"{number(plant.gain)} PV per OP" + {0: "", 1: ", each second"}.get(plant.integrators, ", integrated twice")
    facts = [("Process gain", gain), ("Dead time", duration(plant.delay))]
    for name, roots in (("Lags", plant.poles), ("Leads", plant.zeros)):
        factors = [_factor(root, name) for root in sorted(roots.tolist(), key=abs) if root and not _is_twin(root)]
        if factors:
            facts.append((name, ", ".join(factors)))
    return facts


def _oscillates(root: complex) -> bool:
    # Repeated real roots come out of the arithmetic as slightly complex ones.
    return abs(root.imag) > 0.05 * abs(root)


def _is_twin(root: complex) -> bool:
    return _oscillates(root) and root.imag < 0


def _factor(root: complex, kind: str) -> str:
    remarks = [f"twice, damping {number(-root.real / abs(root), 2)}"] if _oscillates(root) else []
    remarks += ["unstable" if kind == "Lags" else "inverse response"] if root.real > 0 else []
    return duration(1 / abs(root)) + (f" ({'; '.join(remarks)})" if remarks else "")


def goal_in_words(goal: Goal) -> str:
    stated = goal.model_dump(by_alias=True, exclude_defaults=True, exclude={"structure", "ms", "style", "uncertainty"})
    parts = [goal.structure.upper(), f"ms {goal.ms:g}"]
    for key, value in stated.items():
        parts.append(key if value is True else f"{key} {value if isinstance(value, str) else number(value)}")
    if goal.uncertainty:
        parts += [f"{key} ±{number(100 * share)}%" for key, share in goal.uncertainty if share]
    return ", ".join(parts)
