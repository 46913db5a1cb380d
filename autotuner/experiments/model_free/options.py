"""The settings that `ift` and `cpc` take from `--set NAME=VALUE`."""

from pydantic import Field

from autotuner.experiments.options import NoOptions, Positive

MODEL_FREE = ("ift", "cpc")


class SearchOptions(NoOptions):
    weight: float = Field(0.0, alias="lambda", ge=0, le=1000)
    """Of OP squared against error squared, each as a share of its range."""
    horizon: Positive | None = None
    """Seconds after a step over which the cost is taken. By default two of the loop's periods."""
    amplitude: Positive | None = None
    """Of the step in SP. It can lower the step that the limits allow, and never raises it."""
    iterations: int = Field(12, ge=1, le=100)
    writes: int = Field(1000, ge=12, le=100_000)
    """To the gain registers of each loop, the way back included."""
