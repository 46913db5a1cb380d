"""Writes the two example records from simulated loops: python examples/recorded/make.py"""

from datetime import datetime, timedelta
from pathlib import Path
from typing import Any

from sim import Plc, Scenario


def write(name: str, loops: dict[str, Any], seconds: int, every: int, moves: list[tuple[int, float]]) -> None:
    faults = [{"kind": "operator", "at": at, "tag": "sp", "value": value} for at, value in moves]
    plc = Plc(
        Scenario.model_validate({"loops": {tag: loop | {"scan": 1} for tag, loop in loops.items()}, "faults": faults})
    )
    plc.run_for(seconds)
    trends = [plc[tag].trend() for tag in loops]
    lines = ["Timestamp," + ",".join(f"{tag}.{role}" for tag in loops for role in ("PV", "SP", "OP"))]
    for k in range(0, seconds, every):
        cells = [f"{column[k]:.2f}" for trend in trends for column in (trend.measured, trend.sp, trend.op)]
        if k == 101 * every:
            cells[0] = "I/O Timeout"
        lines.append(",".join([str(datetime(2025, 6, 2, 8) + timedelta(seconds=k)), *cells]))
    Path(__file__).with_name(name).write_text("\n".join(lines) + "\n", "utf-8")


def loop(num: float, den: list[float], delay: float, kp: float, ti: float, sigma: float, **more: Any) -> dict[str, Any]:
    plant = {"num": [num], "den": den, "delay": delay}
    return {"plant": plant, "start": {"kp": kp, "ti": ti}, "noise": {"sigma": sigma}, **more}


OVEN = loop(2.4, [4500, 210, 1], 20, 0.5, 250, 0.08, pv=180, op=45, pv_range=[0, 400])
UNIT = {
    "FIC101": loop(1.2, [4, 1], 1, 0.2, 6, 0.1, valve={"stiction": 2.5}, loads=[[0, 1]]),
    "PIC102": loop(2, [150, 35, 1], 8, 2.05, 40, 0.05, wander={"sigma": 0.3, "lag": 30}),
    "LIC103": loop(1, [60, 0], 3, 3, 80, 0.05, wander={"sigma": 0.5, "lag": 200}),
}

if __name__ == "__main__":
    write("oven.csv", {"TIC204": OVEN}, 3600, 5, [(300, 186), (1400, 178), (2500, 183)])
    write("unit.csv", UNIT, 2400, 4, [])
