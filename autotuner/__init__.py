"""Tunes the PID loops of a PLC or DCS from a short and gentle experiment.

The names here are for notebooks: plant in, gains and margins out. They are the whole public API: every submodule,
and the packages `drivers` and `sim`, may change in any release. They load on first use, so that the command line starts
quickly.

    >>> from autotuner import Block, Plant, design_gains
    >>> best = design_gains(Plant([1], [100, 1], delay=20), Block(scan=1))
    >>> round(best.gains.kp, 2), round(best.margins.ms, 2)
    (2.25, 1.4)
"""

import importlib
from typing import Any

_HOMES = {
    "model.plant": ("Plant",),
    "model.gains": ("Gains",),
    "model.block": ("Block",),
    "model.goal": ("Goal", "Intervals"),
    "model.estimate": ("Noise",),
    "model.response": ("FrequencyResponse", "Point"),
    "control.pid": ("PID",),
    "analysis.margins": ("margins", "ultimate"),
    "analysis.certificate": ("certify",),
    "analysis.prediction": ("predict",),
    "analysis.intervals": ("worst_case", "multiplicative_bound", "outline"),
    "analysis.python_control": ("from_control", "to_control"),
    "design.tuning": ("design_gains",),
    "design.result": ("Unreachable",),
    "design.reduction": ("enclose",),
    "design.measured": ("design_from_response",),
    "model.coupled": ("Cascade", "Group"),
    "analysis.coupled.loci": ("coupled_margins",),
    "analysis.coupled.certificate": ("certify_coupled",),
    "analysis.coupled.prediction": ("predict_coupled",),
    "design.coupled.tuning": ("design_coupled",),
    "identify.files.response": ("read_response",),
}
_HOME_OF = {name: home for home, names in _HOMES.items() for name in names}
_RENAMED = {"design_gains": "design"}  # `autotuner.design` is the package
__all__ = sorted(_HOME_OF)


def __getattr__(name: str) -> Any:
    if name not in _HOME_OF:
        raise AttributeError(f"module 'autotuner' has no attribute {name!r}")
    return getattr(importlib.import_module(f"autotuner.{_HOME_OF[name]}"), _RENAMED.get(name, name))


def __dir__() -> list[str]:
    return __all__
