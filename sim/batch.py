"""The scenario that a row of a batch stands for."""

import zlib
from collections.abc import Mapping
from typing import Any

from sim.scenario import Scenario

BATCH_LOOP = "LOOP"
ROW_KEYS = ("plant", "scan", "start", "noise", "loads")


def scenario_from_row(row: Mapping[str, Any], seed: int = 0, *, name: str = BATCH_LOOP, **overrides: Any) -> Scenario:
    """One loop, in automatic at PV = SP = OP = 50. Each `id` has its own noise. `overrides` are keys of the loop."""
    loop = {key: row[key] for key in ROW_KEYS if row.get(key) is not None} | overrides
    own_seed = seed << 32 | zlib.crc32(str(row.get("id", "")).encode(errors="replace"))
    return Scenario.model_validate({"loops": {name: loop}, "seed": own_seed})
