"""The cost of a step in SP on the true plant, and its optimum. Built on python-control, not on the tuner."""

import control
import numpy as np
from scipy.optimize import minimize

from sim import Plc, Scenario

POINTS = 4096


def _sampled(plant, scan, z):
    """Dead time has to be a whole number of scans."""
    scans = round(plant.get("delay", 0) / scan)
    assert abs(scans * scan - plant.get("delay", 0)) < 1e-9
    return control.c2d(control.tf(plant["num"], plant["den"]), scan)(z) / z**scans


class Truth:
    """Loops with the reference block, one scan and equal ranges. `gains` has (kp, ti, td) for each."""

    def __init__(self, scenario):
        loops = scenario["loops"]
        self.scan = next(iter(loops.values()))["scan"]
        self.start = [(own["start"]["kp"], own["start"]["ti"], own["start"].get("td", 0)) for own in loops.values()]
        rows = [[own.get("couplings", {}).get(other, own["plant"]) for other in loops] for own in loops.values()]
        # Outside the unit circle the transform of a slow or even unstable response still dies away.
        self.radius = np.exp(12 / POINTS)
        self.circle = self.radius * np.exp(2j * np.pi * np.arange(POINTS // 2 + 1) / POINTS)
        self.axis = np.exp(1j * np.pi * np.geomspace(1e-4, 1, 1200))
        self.on_circle, self.on_axis = (
            np.array([[_sampled(plant, self.scan, z) for plant in row] for row in rows]).transpose(2, 0, 1)
            for z in (self.circle, self.axis)
        )

    def _blocks(self, gains, z):
        s = (1 - 1 / z[:, None]) / self.scan
        kp, ti, td = np.array(gains, float).T
        on_sp = kp * (1 + 1 / (ti * s))
        return on_sp, on_sp + kp * td * s / (1 + td / 10 * s)

    def _difference(self, gains):
        return np.eye(len(gains)) + self.on_axis * self._blocks(gains, self.axis)[1][:, None, :]

    def peak(self, gains):
        """Of S and T. Infinite if unstable, by the winding of det(I + L) for a stable plant."""
        difference = self._difference(gains)
        turned = np.diff(np.unwrap(np.angle(np.linalg.det(difference) * (1 - 1 / self.axis) ** len(gains)))).sum()
        if abs(turned) > np.pi * 0.9:
            return np.inf
        s = np.linalg.inv(difference)
        if len(gains) == 1:
            return max(abs(s).max(), abs(1 - s).max())
        return max(np.linalg.norm(each, 2, axis=(1, 2)).max() for each in (s, np.eye(len(gains)) - s))

    def cost(self, gains, horizon, weight=0.0):
        count, eye = round(horizon / self.scan), np.eye(len(gains))
        on_sp, on_pv = self._blocks(gains, self.circle)
        op = np.linalg.solve(eye + on_pv[:, :, None] * self.on_circle, on_sp[:, :, None] * eye)
        step = (1 / (1 - 1 / self.circle))[:, None, None]
        growth = self.radius ** np.arange(count)[:, None, None]
        e, u = (np.fft.irfft(x * step, axis=0)[:count] * growth for x in (eye - self.on_circle @ op, op))
        return float((e**2 + weight * u**2).mean(axis=0).sum() / 2)

    def optimum(self, terms, ms, horizon, weight=0.0):
        """The least cost within the bound on the peaks."""
        signs = np.sign([kp for kp, _, _ in self.start])

        def gains(x):
            rows = np.exp(x.reshape(len(signs), terms))
            return [(sign * row[0], row[1], row[2] if terms == 3 else 0) for sign, row in zip(signs, rows, strict=True)]

        first = np.log([[abs(kp), ti, td or horizon / 25][:terms] for kp, ti, td in self.start]).ravel()
        for _ in range(8):  # in short legs, so that the search never strays far into instability
            found = minimize(
                lambda x: np.log(self.cost(gains(x), horizon, weight)),
                first,
                method="SLSQP",
                bounds=[(x - 0.7, x + 0.7) for x in first],
                constraints={"type": "ineq", "fun": lambda x: 1 / self.peak(gains(x)) - 1 / ms},
                options={"ftol": 1e-5, "eps": 1e-5},
            )
            first, moved = found.x, abs(found.x - first).max()
            if moved < 0.6:
                break
        assert self.peak(gains(first)) <= 1.005 * ms
        return float(np.exp(found.fun))


def proposed(result):
    return [(own.gains.kp, own.gains.ti, own.gains.td) for own in getattr(result, "members", [result])]


def states_written(truth, unit, lasting=0.0):
    """Every set of gains that the reference blocks held for so many seconds. With 0, half-written ones too."""
    held = {
        name: dict(zip(("kp", "ti", "td"), own, strict=True))
        for name, own in zip(unit.config.loops, truth.start, strict=True)
    }
    writes = unit.written("kp", "ti", "td")
    for write, until in zip(writes, [*(write.time for write in writes[1:]), np.inf], strict=False):
        held[write.loop][write.role] = write.value
        if until - write.time >= lasting:
            yield [tuple(own.values()) for own in held.values()]


def simulated_cost(scenario, gains, horizon, step):
    """For one loop whose valve is not linear: the mean cost of steps away and back in the simulator, without noise."""
    [(name, loop)] = scenario["loops"].items()
    start = dict(zip(("kp", "ti", "td"), map(float, gains[0]), strict=True))
    plc = Plc(Scenario.model_validate({"loops": {name: loop | {"start": start, "noise": {}}}}))
    home, count, costs = plc[name].values["sp"], round(horizon / loop["scan"]), []
    for sp in (home + step, home) * 2:
        plc.inject("operator", tag="sp", value=sp)
        plc.run_for(2 * count * loop["scan"])
        costs.append(np.mean((sp - plc[name].trend().pv[-2 * count : -count]) ** 2) / step**2 / 2)
    return float(np.mean(costs[2:]))


def simulated_optimum(scenario, ms, horizon, step):
    """Of a PI, over a grid of the gains that keep the plant behind the valve within the bound."""
    truth = Truth(scenario)
    [(kp, ti, _)] = truth.start
    grid = [[(kp * a, ti * b, 0)] for a in np.geomspace(1, 8, 40) for b in np.geomspace(0.2, 2, 10)]
    edge = [gains for gains in grid if truth.peak(gains) <= ms]
    return min(simulated_cost(scenario, gains, horizon, step) for gains in edge[len(edge) // 2 :])
