"""The scenario for a batch row whose plant is a cascade or a matrix."""

import zlib
from typing import Any

from autotuner.errors import InputError
from autotuner.mistakes import validate
from autotuner.model.coupled import MOST_LOOPS
from sim import BATCH_LOOP, Scenario

SHARED_OR_EACH = ("scan", "start", "noise", "dialect", "pv_range", "op_range", "pv", "op", "watchdog")
AT_THE_VALVES = ("loads", "valve", "drift", "wander", "sine")
"""One value for these goes to the first loop: a cascade's inner loop, or a group's first."""


def is_coupled(row: dict[str, Any]) -> bool:
    plant = row.get("plant")
    return isinstance(plant, list) or (isinstance(plant, dict) and bool({"inner", "outer"} & plant.keys()))


def coupled_scenario(row: dict[str, Any], label: str | int, seed: int, where: str) -> Scenario:
    """A key holds one value for all the loops, or one for each in the shape of `plant`."""
    plant = row["plant"]
    loops, table = _cascade(plant, where) if isinstance(plant, dict) else _group(plant, where)
    for key in (*SHARED_OR_EACH, *AT_THE_VALVES):
        if (value := row.get(key)) is None:
            continue
        each = _each(key, value, list(loops), where) or [value] * (len(loops) if key in SHARED_OR_EACH else 1)
        for loop, own in zip(loops.values(), each, strict=False):
            loop.update({} if own is None else {key: own})
    tuner = {"cascades" if isinstance(plant, dict) else "groups": {BATCH_LOOP: table}}
    own_seed = seed << 32 | zlib.crc32(str(label).encode(errors="replace"))
    return validate(Scenario, {"loops": loops, "seed": own_seed, "tuner": tuner}, source=where)


def _cascade(plant: dict[str, Any], where: str) -> tuple[dict[str, dict[str, Any]], dict[str, Any]]:
    if plant.keys() != {"inner", "outer"}:
        raise InputError(f'{where}: the plant of a cascade is {{"inner": PLANT, "outer": PLANT}}, with no other key.')
    loops = {"inner": {"plant": plant["inner"]}, "outer": {"plant": plant["outer"], "inner": "inner"}}
    return loops, {"inner": "inner", "outer": "outer"}


def _group(rows: list[Any], where: str) -> tuple[dict[str, dict[str, Any]], dict[str, Any]]:
    if not 2 <= len(rows) <= MOST_LOOPS or any(not isinstance(row, list) or len(row) != len(rows) for row in rows):
        raise InputError(f"{where}: the plant of a group has 2 to {MOST_LOOPS} rows, and as many plants in each row.")
    names = [f"loop{i + 1}" for i in range(len(rows))]
    loops = {
        name: {
            "plant": row[i],
            "couplings": {names[j]: plant for j, plant in enumerate(row) if j != i and _acts(plant)},
        }
        for i, (name, row) in enumerate(zip(names, rows, strict=True))
    }
    return loops, {"loops": names}


def _acts(plant: Any) -> bool:
    return plant is not None and not (isinstance(plant, dict) and plant.get("num") in ([0], [0.0]))


def _each(key: str, value: Any, names: list[str], where: str) -> list[Any] | None:
    """None if `value` is a single one. Ranges and loads are lists already, so for them it takes a list of lists."""
    if isinstance(value, dict) and value and value.keys() <= set(names):
        return [value.get(name) for name in names]
    depth, inside = 0, value
    while isinstance(inside, list):
        depth, inside = depth + 1, max(inside, key=lambda item: len(item) if isinstance(item, list) else -1, default=0)
    if depth <= {"loads": 2, "pv_range": 1, "op_range": 1}.get(key, 0):
        return None
    if len(value) != len(names):
        raise InputError(f"{where}: {key} has {len(value)} entries for {len(names)} loops. Give one, or one for each.")
    return list(value)
