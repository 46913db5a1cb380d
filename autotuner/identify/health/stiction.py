"""Two signs of a sticking valve: the shape of a cycle, and a PV that ignores OP until OP has gone far enough."""

from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy.fft import fft, fftfreq, ifft

from autotuner.identify import kernels
from autotuner.identify.health.oscillation import without_drift
from autotuner.model.arrays import Complexes, Floats

SHORTEST_PERIOD = 10  # samples; a third harmonic needs three of its own
CORNERS = 0.05  # a triangle's third harmonic is 0.11 of its first, a sine's 0
SURE = 3.5  # standard errors
CELLS = 300
BETTER = 0.3  # of the linear model's squared error
EXPLAINED = 0.85


@dataclass(frozen=True)
class Stiction:
    band: float
    """About how far OP travels before the valve follows."""
    evidence: str


def from_cycle(error: Floats, op: Floats, period: float) -> Stiction | None:
    """`period` is in samples.

    A valve that jumps makes a square wave, which the first integrator after it turns into a triangle: the controller,
    or a level (He, Wang, Pottmann and Qin, 2007). A linear loop has no third harmonic in step with its first.
    """
    if period < SHORTEST_PERIOD:
        return None
    wave = without_drift(op, period)
    (of_op, op_error), (of_pv, pv_error) = (_third_harmonic(w, period) for w in (wave, without_drift(error, period)))
    # Flat tops come from a limit, a relay or a load that switches.
    pointed_op = abs(of_op) > max(CORNERS, SURE * op_error) and of_op.real > -0.2 * abs(of_op)
    pointed_pv = of_pv.real > max(CORNERS, SURE * pv_error) and of_op.real > -CORNERS / 2
    if not (pointed_op or pointed_pv):
        return None
    shape = f"{'OP' if pointed_op else 'PV'} cycles in ramps with sharp corners, as when a valve holds and then jumps"
    return Stiction(2 * 3**0.5 * float(wave.std()), shape)


def _third_harmonic(wave: Floats, period: float) -> tuple[complex, float]:
    """As a share of the first and in its phase, with the standard error. The phase follows uneven cycles."""
    spectrum, harmonic = fft(wave), fftfreq(len(wave)) * period
    first: Complexes = ifft(spectrum * ((harmonic > 0.4) & (harmonic < 1.8)))
    third: Complexes = ifft(spectrum * ((harmonic >= 1.8) & (harmonic < 4.5)))
    size = np.abs(first) + 1e-300
    half = round(period / 2)
    inner = slice(half, half + (len(wave) // half - 2) * half)
    shares = (third * np.conj(first / size) ** 3)[inner].reshape(-1, half).mean(axis=1) / size[inner].mean()
    return complex(shares.mean()), float(shares.std() / np.sqrt(max(len(shares) - 1, 1)))


def from_response(pv: Floats, op: Floats) -> Stiction | None:
    """Whether a valve with play and one lag explains PV far better than any linear plant.

    This is the Hammerstein test of Srinivasan, Rengaswamy and others (2005). It needs no cycle, but a move of SP or a
    move in manual.
    """
    stride = -(-len(pv) // CELLS)
    cells = len(pv) // stride
    if cells < 60 or not (np.ptp(op) and np.ptp(pv)):
        return None

    def coarse(values: Floats) -> Floats:
        return np.asarray(values[: cells * stride].reshape(cells, stride).mean(axis=1))

    moved, target = op - op[0], coarse(pv) - pv.mean()
    bands = 0.5 * float(np.ptp(op)) * np.linspace(0.1, 0.9, 17)
    valves = list(product(bands.tolist(), (0.0, 1.0), (-1.0, 0.0, 1.0)))
    inputs = np.array([coarse(moved), *(coarse(kernels.valve_travel(moved, *valve)) for valve in valves)])
    lags = np.array([0.01, *np.geomspace(1.0, cells, 8)])
    lagged = np.repeat(inputs[None], len(lags), axis=0)
    memory = np.exp(-1 / lags)[:, None]
    for k in range(cells):
        lagged[..., k] = (1 - memory) * lagged[..., k] + (memory * lagged[..., k - 1] if k else 0.0)
    age = np.arange(float(cells))
    starts = np.array([np.ones(cells), age, *np.exp(-age / lags[1::2, None])])
    linear, sticky, band = np.inf, np.inf, 0.0
    for delay in (0, 1, 2, 3, 5, 8, 12, 18):
        late = np.concatenate([np.zeros((*lagged.shape[:2], delay)), lagged[..., : cells - delay]], axis=2)
        left = target.copy()
        kernels.project(np.vstack([starts, late[:, 0]]), left)
        linear = min(linear, float(left @ left))
        for lag, rows in zip(lags, late[:, 1:], strict=True):
            basis, left = np.array([starts[0], np.exp(-age / lag)]), target.copy()
            kernels.project(basis, left)
            sizes = np.einsum("ij,ij->i", rows, rows)
            errors = left @ left - (rows @ left) ** 2 / (sizes * (1 + 1e-9) - ((rows @ basis.T) ** 2).sum(1) + 1e-300)
            if errors.min() < sticky:
                sticky, band = float(errors.min()), valves[int(errors.argmin())][0]
    total = float(target @ target)
    if sticky + 1e-3 * total > BETTER * linear or sticky > (1 - EXPLAINED) * total:
        return None
    return Stiction(2 * band, "PV stays where it is while OP travels, and follows only after that")
