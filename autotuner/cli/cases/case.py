"""A case file: a known or measured plant, the block, and a goal or gains."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, model_validator

from autotuner.analysis.response_fit import Fitted, fit_response
from autotuner.documents import read_document
from autotuner.identify.files.response import read_response
from autotuner.mistakes import validate
from autotuner.model.block import Block
from autotuner.model.estimate import Estimate, Noise
from autotuner.model.gains import Gains
from autotuner.model.goal import Goal, Intervals
from autotuner.model.plant import Plant
from autotuner.model.response import FrequencyResponse

Seconds = Annotated[float, Field(ge=0, le=1e12)]
SHORTEST = 1e-9
BLOCK_KEYS = ("scan", "form", "filter_ratio", "filter_time", "p_weight", "d_weight")


class CaseTable(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)


class CasePlant(CaseTable):
    num: tuple[float, ...]
    den: tuple[float, ...]
    delay: Seconds = 0.0

    def plant(self) -> Plant:
        return Plant(self.num, self.den, self.delay)

    @model_validator(mode="after")
    def _physical(self) -> Self:
        self.plant().check()
        return self


class CaseGains(CaseTable):
    kp: float = Field(ge=-1e15, le=1e15)
    ti: Seconds = 0.0
    td: Seconds = 0.0

    @model_validator(mode="after")
    def _not_vanishing(self) -> Self:
        if 0 < abs(self.kp) < 1e-15 or any(0 < time < SHORTEST for time in (self.ti, self.td)):
            raise ValueError("a gain or time this small cannot be meant; write 0 to switch a term off")
        return self


class CaseNoise(CaseTable):
    sigma: float = Field(ge=0, le=1e12)
    lag: Seconds = 0.0


class _Document(CaseTable):
    id: str | int | None = None
    description: str | None = None
    plant: CasePlant | None = None
    response: str | None = None
    others: tuple[CasePlant, ...] = Field(default=(), max_length=50)
    scan: float | None = Field(default=None, ge=SHORTEST, le=1e9)
    form: Literal["ideal", "series"] = "ideal"
    filter_ratio: float = Field(default=10.0, ge=0, le=1e6)
    filter_time: Seconds = 0.0
    p_weight: float = Field(default=1.0, ge=0, le=1)
    d_weight: float = Field(default=0.0, ge=0, le=1)
    noise: CaseNoise | None = None
    uncertainty: Intervals | None = None
    goal: Goal | None = None
    gains: CaseGains | None = None

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if (self.plant is None) == (self.response is None):
            raise ValueError('give a plant, as {"num": [1], "den": [10, 1], "delay": 2}, or a response file, not both')
        if self.goal and self.goal.op_noise and not self.noise:
            raise ValueError('goal.op_noise needs the sensor\'s noise, as noise = {"sigma": 0.1}')
        if self.goal and self.goal.uncertainty and self.uncertainty:
            raise ValueError("give the uncertainty once, in the goal or beside it")
        return self


@dataclass(frozen=True)
class Case:
    estimate: Estimate
    block: Block
    goal: Goal
    """With the case's uncertainty in it."""
    states_goal: bool
    others: tuple[Plant, ...]
    gains: Gains | None
    measured: tuple[FrequencyResponse, Fitted] | None = field(repr=False)


def case_data(path: Path) -> object:
    return read_document(path, 2**20)


def is_coupled(data: object) -> bool:
    """Whether a case is about a cascade, a group or step data."""
    plant = data.get("plant") if isinstance(data, dict) else None
    if isinstance(plant, dict):
        return "inner" in plant or "outer" in plant
    return isinstance(plant, list) or (isinstance(data, dict) and "steps" in data)


def read_case(path: Path, data: object = None) -> Case:
    """`data` stands in for the file's content."""
    document = validate(_Document, case_data(path) if data is None else data, source=str(path))
    noise = Noise(document.noise.sigma, document.noise.lag) if document.noise else Noise()
    if document.plant:
        estimate, measured = Estimate(document.plant.plant(), noise=noise), None
    else:
        response = read_response(path.parent / (document.response or ""))
        measured = response, fit_response(response)
        estimate = Estimate(measured[1].plant, measured[1].plausible, noise, "fitted to the measured response")
    goal = document.goal or Goal()
    return Case(
        estimate,
        Block(**document.model_dump(include=set(BLOCK_KEYS))),
        goal.model_copy(update={"uncertainty": document.uncertainty or goal.uncertainty}),
        document.goal is not None,
        tuple(other.plant() for other in document.others),
        Gains(**document.gains.model_dump()) if document.gains else None,
        measured,
    )
