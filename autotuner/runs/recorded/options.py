"""Everything that can be said to `fit` and `assess`."""

from typing import Annotated, Literal

from pydantic import AfterValidator, Field

from autotuner.identify.files.hints import Hints
from autotuner.model.goal import DEFAULT_GOAL, Goal

Method = Literal["auto", "structures", "subspace"]


def _ascending(ends: tuple[float, float]) -> tuple[float, float]:
    if not -1e30 < ends[0] < ends[1] < 1e30:
        raise ValueError("give the low end first, then a higher one, as in 0 100")
    return ends


Range = Annotated[tuple[float, float], AfterValidator(_ascending)]


class FileOptions(Hints):
    op_before: float | None = Field(default=None, gt=-1e30, lt=1e30)
    """OP before the first row, with the plant at rest."""
    op_range: Range | None = None
    pv_range: Range | None = None
    dialect: str = "ideal"
    goal: Goal = DEFAULT_GOAL
    method: Method = "auto"
    dead_time: float | None = Field(default=None, ge=0, le=1e8)
    """For the minimum-variance index."""
