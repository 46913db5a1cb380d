"""Conversion to and from python-control, which need not be installed for anything else."""

import importlib
from types import ModuleType
from typing import Any

import numpy as np

from autotuner.analysis.frequency import Transfer, controller_transfer, plant_transfer
from autotuner.errors import InputError
from autotuner.model.arrays import Floats
from autotuner.model.block import CONTINUOUS, Block
from autotuner.model.gains import Gains
from autotuner.model.plant import Plant


def _library() -> ModuleType:
    try:
        return importlib.import_module("control")
    except ImportError:
        raise InputError("This needs python-control. Install it with: pip install control") from None


def from_control(system: Any, delay: float = 0.0) -> Plant:
    """A continuous system with one input and one output. python-control has no dead time, so give that here."""
    control = _library()
    if not isinstance(system, control.TransferFunction | control.StateSpace):
        raise InputError(f"from_control takes a TransferFunction or a StateSpace, not a {type(system).__name__}.")
    if not system.issiso() or system.isdtime(strict=True):
        raise InputError(
            "from_control takes a continuous system with one input and one output. The scan goes in Block."
        )
    converted = control.tf(system)
    num, den = (np.array(each[0][0], float) for each in (converted.num, converted.den))
    if isinstance(system, control.StateSpace) and len(den) > 1:  # the conversion leaves dust where zeros belong
        speed = abs(system.poles()).max() or 1.0
        for polynomial, ends in ((num, slice(-1)), (den, slice(-1, None))):
            sizes = abs(polynomial) * speed ** np.arange(len(polynomial))[::-1]
            polynomial[ends][sizes[ends] < 1e-13 * sizes.max()] = 0.0
    plant = Plant(tuple(num), tuple(den), delay)
    plant.check()
    return plant


def _in_z(polynomial: Floats, order: int, scan: float) -> Floats:
    """The polynomial in Tustin's variable, times (z + 1)**order."""
    rows = [np.poly([1.0] * k + [-1.0] * (order - k)) * (2 / scan) ** k for k in range(len(polynomial))]
    return np.asarray(polynomial[::-1] @ np.array(rows).reshape(len(rows), -1), float)


def _sampled(transfer: Transfer) -> Any:
    num, den = np.trim_zeros(transfer.num, "f"), transfer.den
    order = max(len(num), len(den)) - 1
    num, den = (_in_z(each, order, transfer.scan) for each in (num if len(num) else np.zeros(1), den))
    delayed = np.concatenate((den, np.zeros(round(transfer.delay / transfer.scan))))
    return _library().tf(num / den[0], delayed / den[0], transfer.scan)


def to_control(value: Plant | Gains, block: Block = CONTINUOUS, *, pade: int | None = None) -> Any:
    """A plant, or the controller that `block` makes of gains, as a TransferFunction.

    With a scan it is discrete and exact. Without one, dead time needs the order of a Padé approximation.
    """
    control = _library()
    transfer = plant_transfer(value, block.scan) if isinstance(value, Plant) else controller_transfer(value, block)
    if block.scan:
        return _sampled(transfer)
    if isinstance(value, Gains):
        return control.tf(transfer.num, transfer.den)
    if value.delay and pade is None:
        raise InputError("python-control has no exact dead time. Give a Block with a scan, or an order such as pade=8.")
    rational = control.tf(value.num, value.den)
    return rational * control.tf(*control.pade(value.delay, pade)) if value.delay else rational
