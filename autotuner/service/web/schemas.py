"""What the API takes and gives. Times are in seconds, and PV and OP in the units of their tags."""

from datetime import datetime
from typing import Annotated, Any, Literal

from pydantic import BaseModel, ConfigDict, Field, StrictBool, StringConstraints

from autotuner.service.logbook import Entry
from autotuner.service.states import State

Mode = Literal["auto", "manual", "cascade", "other"]
Word = Annotated[str, StringConstraints(min_length=1, max_length=100)]


class Asked(BaseModel):
    model_config = ConfigDict(extra="forbid", allow_inf_nan=False, coerce_numbers_to_str=True)


class TuneAsked(Asked):
    method: Word | None = Field(None, description="By default, the loop's own")
    options: dict[Word, Word] = Field(default_factory=dict, max_length=20, description="The method's settings")
    apply: StrictBool = Field(False, description="Write the gains as soon as they are certified")


class WriteAsked(Asked):
    force: StrictBool = Field(False, description="Write even if somebody has changed the gains since the run")


class RedesignAsked(Asked):
    goal: dict[Word, Any] = Field(max_length=20, description="Changes to the configured goal", examples=[{"ms": 1.6}])


class Failure(BaseModel):
    detail: str = Field(description="The cause and the remedy")


class Reading(BaseModel):
    time: float = Field(description="Since the run's start")
    pv: float
    sp: float
    op: float
    automatic: bool


class ActiveRun(BaseModel):
    run: str
    loop: str
    members: list[str] = Field(description="The loops that it drives")
    kind: str
    method: str
    who: str
    status: Literal["queued", "running"]
    phase: str
    seconds: float = Field(description="Since it began")
    aborting: bool
    link_lost: bool = Field(description="A PLC of its loops does not answer")
    waits_for: list[str] = Field(description="The loops whose runs must end first")
    sample: Reading | None


class LoopRow(BaseModel):
    name: str
    kind: Literal["loop", "cascade", "group"]
    description: str
    state: State
    problem: str | None = Field(description="Why its values are missing or cannot be trusted")
    pv: float | None = Field(description="Of a cascade's outer loop, or a group's first. So are sp, op and mode")
    sp: float | None
    op: float | None
    mode: Mode | None
    deviation: float | None = Field(description="PV less SP, as a share of the limit pv_deviation")
    age: float | None = Field(description="Since the values were read")
    advice: str | None = Field(description="What its health calls for, such as retune or repair the valve")
    run: ActiveRun | None
    last_run: Entry | None


class LoopList(BaseModel):
    loops: list[LoopRow]
    total: int = Field(description="How many match, on all pages")


class Member(BaseModel):
    name: str
    pv: float | None
    sp: float | None
    op: float | None
    mode: Mode | None
    stale: bool
    settings: dict[str, float | None] = Field(description="The gain registers as they read now")
    limits: dict[str, float | None]
    health: dict[str, Any] | None


class LoopDetail(LoopRow):
    members: list[Member]
    interacts: list[str] = Field(description="The loops that are never tested at the same time")
    fingerprint: str = Field(description="Changes when its configuration or its connection's does")


class Bands(BaseModel):
    """The limits of the test under way, or else those that a test would have if it began now."""

    in_force: bool
    pv: tuple[float, float]
    op: tuple[float, float]


class Trend(BaseModel):
    now: float
    cursor: float | None = Field(description="Give it as `after` to get only what is new")
    time: list[float] = Field(description="Unix time")
    pv: list[float | None]
    sp: list[float | None]
    op: list[float | None]
    automatic: list[bool]
    limits: Bands | None


class Status(BaseModel):
    time: datetime
    version: str
    read_only: bool
    ready: bool = Field(description="False while the kernels compile. Runs wait until then")
    stopping: bool
    runs: list[ActiveRun]
    states: dict[State, int] = Field(description="How many loops are in each")
    needs_person: list[str]
    connections: dict[str, str | None] = Field(description="Each with its problem, or null while it answers")
    reload_problem: str | None
    needs_restart: list[str]
