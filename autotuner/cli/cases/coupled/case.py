"""A case file for a cascade or a group: plants or step data, and what each loop has or is to achieve."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, Literal, Self, TypeVar

from pydantic import Discriminator, Field, Tag, model_validator

from autotuner.analysis.coupled.verdict import CoupledProblem
from autotuner.cli.cases.case import BLOCK_KEYS, SHORTEST, CaseGains, CaseNoise, CasePlant, CaseTable, Seconds
from autotuner.errors import InputError
from autotuner.identify.files.hints import Hints
from autotuner.mistakes import validate
from autotuner.model.block import Block
from autotuner.model.coupled import MOST_LOOPS, Cascade, Group, Matrix, System
from autotuner.model.estimate import Noise
from autotuner.model.gains import Gains
from autotuner.model.goal import Goal, Intervals

T = TypeVar("T")
Number = Annotated[float, Field(ge=-1e12, le=1e12)]
Share = Annotated[float, Field(ge=0, le=1)]
Few = Annotated[tuple[T, ...], Field(min_length=1, max_length=MOST_LOOPS)]


class _Pair(CaseTable):
    inner: CasePlant
    outer: CasePlant


def _shape(value: Any) -> str:
    if isinstance(value, dict) and {"inner", "outer"} & value.keys():
        return "a pair"
    return "a list" if isinstance(value, list) else "one"


Each = Annotated[
    Annotated[T, Tag("one")]
    | Annotated[dict[Literal["inner", "outer"], T], Tag("a pair")]
    | Annotated[Few[T], Tag("a list")],
    Discriminator(_shape),
]
"""One value for all the loops, or one for each."""


class _Path(CasePlant):
    @model_validator(mode="before")
    @classmethod
    def _zero_is_no_path(cls, value: Any) -> Any:
        return {"num": [0], "den": [1]} if value is None or value == 0 else value

    @model_validator(mode="after")
    def _physical(self) -> Self:
        if any(self.num):
            self.plant().check()
        return self


Plants = Annotated[
    Annotated[_Pair, Tag("a pair")] | Annotated[Few[Few[_Path]], Tag("a list")],
    Discriminator(lambda value: "a pair" if isinstance(value, dict) else "a list"),
]


class StepFile(Hints):
    file: str
    op: Few[str | int] = Field(description="the columns of the OPs, in loop order")  # type: ignore[assignment]
    pv: Few[str | int] = Field(description="the columns of the PVs, in loop order")  # type: ignore[assignment]


class _Trial(CaseTable):
    load: Number = 1.0
    setpoint: Number = 1.0
    valve_room: float | None = Field(default=None, gt=0)
    local: tuple[Seconds, Seconds] | None = None


class _Document(CaseTable):
    id: str | int | None = None
    description: str | None = None
    plant: Plants | None = None
    steps: StepFile | None = None
    others: tuple[Plants, ...] = Field(default=(), max_length=12)
    names: Each[Annotated[str, Field(min_length=1, max_length=60)]] | None = None
    spans: Each[Annotated[float, Field(ge=1e-9, le=1e12)]] = 1.0
    scale: Number | None = None
    decoupler: Few[Few[Number]] | None = None
    scan: Each[Annotated[float, Field(ge=SHORTEST, le=1e9)]] | None = None
    form: Each[Literal["ideal", "series"]] = "ideal"
    filter_ratio: Each[Annotated[float, Field(ge=0, le=1e6)]] = 10.0
    filter_time: Each[Seconds] = 0.0
    p_weight: Each[Share] = 1.0
    d_weight: Each[Share] = 0.0
    noise: Each[CaseNoise] | None = None
    uncertainty: Each[Intervals] | None = None
    goal: Each[Goal] | None = None
    gains: Each[CaseGains] | None = None
    previous: Each[CaseGains] | None = None
    keep_times: bool = False
    trial: _Trial = _Trial()

    @property
    def is_cascade(self) -> bool:
        return isinstance(self.plant, _Pair)

    @property
    def size(self) -> int:
        return len(self.steps.pv) if self.steps else len(self.plant) if isinstance(self.plant, tuple) else 2

    def each(self, key: str) -> list[Any]:
        value = getattr(self, key)
        if isinstance(value, dict) and len(value) == 2 and self.is_cascade:
            return [value["inner"], value["outer"]]
        if isinstance(value, tuple) and len(value) == self.size and not self.is_cascade:
            return list(value)
        if isinstance(value, dict | tuple):
            shape = '{"inner": ..., "outer": ...}' if self.is_cascade else f"a list of {self.size}"
            raise InputError(f"{key}: give one value for all the loops, or {shape}.")
        return [value] * self.size

    @model_validator(mode="after")
    def _complete(self) -> Self:
        goals, names = [goal or Goal() for goal in self.each("goal")], self.each("names")
        by_gain_margin = all(goal.exact and goal.gm and not goal.pm for goal in goals)
        mistakes = {
            "give a plant or a file of steps, not both": (self.plant is None) == (self.steps is None),
            "steps: name as many OP columns as PV columns": self.steps and len(self.steps.op) != self.size,
            "step data carry their own error bounds, so leave out uncertainty, others, noise and previous": self.steps
            and (self.uncertainty or self.others or self.noise or self.previous),
            "scale is for a cascade": self.scale is not None and not self.is_cascade,
            "a cascade takes no decoupler": self.decoupler and self.is_cascade,
            f"the decoupler has {self.size} rows of {self.size} numbers": self.decoupler
            and [len(row) for row in self.decoupler] != [self.size] * self.size,
            "others are plants of the same kind as the first": any(
                type(o) is not type(self.plant) for o in self.others
            ),
            "names: give each loop a name of its own": self.names and len(set(names)) < self.size,
            'goal.op_noise needs the sensor\'s noise, as noise = {"sigma": 0.1}': not self.noise
            and any(goal.op_noise for goal in goals),
            "give the uncertainty once, in the goal or beside it": self.uncertainty
            and any(goal.uncertainty for goal in goals),
            "keep_times needs a group's plant, gains, and a goal with exact and gm but no pm": self.keep_times
            and not (isinstance(self.plant, tuple) and self.gains and by_gain_margin),
        }
        if mistake := next((text for text, made in mistakes.items() if made), None):
            raise ValueError(mistake)
        return self


@dataclass(frozen=True)
class CoupledCase:
    path: Path
    problem: CoupledProblem | None
    """None if the case has step data instead."""
    steps: StepFile | None
    names: tuple[str, ...]
    blocks: tuple[Block, ...]
    goals: tuple[Goal, ...]
    states_goal: bool
    gains: tuple[Gains, ...] | None
    previous: tuple[Gains, ...] | None
    decoupler: Matrix | None
    keep_times: bool
    trial: _Trial


def _system(document: _Document, plants: Any, names: tuple[str, ...]) -> System:
    if isinstance(plants, _Pair):
        return Cascade(
            plants.inner.plant(), plants.outer.plant(), 1.0 if document.scale is None else document.scale, names
        )
    rows = tuple(tuple(path.plant() for path in row) for row in plants)
    return Group(rows, names, tuple(document.each("spans")), document.decoupler)


def _case(path: Path, document: _Document) -> CoupledCase:
    each, numbered = document.each, tuple(f"loop {i + 1}" for i in range(document.size))
    names = tuple(each("names")) if document.names else ("inner", "outer") if document.is_cascade else numbered
    settings = zip(*map(each, BLOCK_KEYS), strict=True)
    blocks = tuple(Block(**dict(zip(BLOCK_KEYS, values, strict=True))) for values in settings)
    goals = tuple(
        (goal or Goal()).model_copy(update={"uncertainty": intervals} if intervals else {})
        for goal, intervals in zip(each("goal"), each("uncertainty"), strict=True)
    )
    gains, previous = (
        tuple(Gains(**own.model_dump()) for own in each(key) if own) or None for key in ("gains", "previous")
    )
    problem = None
    if document.plant:
        noises = tuple(Noise(noise.sigma, noise.lag) if noise else Noise() for noise in each("noise"))
        system, *others = (_system(document, plants, names) for plants in (document.plant, *document.others))
        problem = CoupledProblem(system, blocks, goals, noises, others=tuple(others))
    return CoupledCase(
        path, problem, document.steps, names, blocks, goals, document.goal is not None, gains, previous,
        document.decoupler, document.keep_times, document.trial,
    )  # fmt: skip


def read_coupled_case(path: Path, data: object) -> CoupledCase:
    document = validate(_Document, data, source=str(path))
    try:
        return _case(path, document)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
