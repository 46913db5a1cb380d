"""What the engineer wants from the gains."""

from typing import Literal

from pydantic import BaseModel, ConfigDict, Field


class Goal(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    structure: Literal["pi", "pid"] = "pid"
    ms: float = Field(1.4, gt=1, le=5)
    """Bound on both peaks, of |S| and of |T|."""
    op_noise: float | None = Field(None, gt=0)
    """Largest standard deviation of OP that sensor noise may cause."""
