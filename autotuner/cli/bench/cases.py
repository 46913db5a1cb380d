"""Reads a batch or a scenario into the loops that are to be tuned."""

import sys
from copy import deepcopy
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pydantic import BaseModel, ConfigDict, Field

from autotuner.cli.bench.coupled_rows import coupled_scenario, is_coupled
from autotuner.documents import read_document
from autotuner.errors import InputError
from autotuner.loop.config.file import Config, parse_config
from autotuner.mistakes import suggest, validate
from autotuner.runs.named import check_named
from sim import BATCH_LOOP, Scenario, scenario_from_row, tuner_configuration
from sim.scenario import LoopSpec

BUNDLED = {name: Path(__file__).with_name(f"{name}.json") for name in ("standard", "rough")}
MOST_ROWS = 10_000
WATCHDOG_SCANS = 50


class Best(BaseModel):
    iae: float = Field(gt=0)


class Answers(BaseModel):
    """For scoring only. The tuner never sees them."""

    model_config = ConfigDict(frozen=True, allow_inf_nan=False)
    tu: float | None = Field(None, gt=0)
    best_pi: Best | None = None
    best_pid: Best | None = None


@dataclass(frozen=True)
class Choices:
    """From the command line. None leaves the scenario's own setting."""

    method: str | None = None
    structure: str | None = None
    inject: str | None = None
    sp_step: float | None = None
    seed: int | None = None
    options: tuple[tuple[str, str], ...] = ()


@dataclass(frozen=True)
class BenchCase:
    id: str | int
    scenario: Scenario
    name: str
    choices: Choices
    answers: Answers = Answers()  # noqa: RUF009 - frozen

    def configuration(self) -> Config:
        table, choices = deepcopy(tuner_configuration(self.scenario)), self.choices
        tables = (table.get(kind, {}).get(self.name) for kind in ("loops", "cascades", "groups"))
        own = next(filter(None, tables))
        if choices.structure:
            own["goal"] = {**own.get("goal", {}), "structure": choices.structure}
        for loop in table["loops"].values() if choices.sp_step else ():
            loop["limits"] = {**loop["limits"], "sp_step": choices.sp_step}
        # Where a cascade or a group is excited follows from its method.
        keys = ("inject", "method") if self.name in table["loops"] else ("method",)
        own.update({key: value for key in keys if (value := getattr(choices, key))})
        return parse_config(table, source=f"the configuration of {self.id}")

    def check(self) -> None:
        check_named(self.configuration(), self.name, None, dict(self.choices.options))


def read_cases(source: str, choices: Choices, only: list[str]) -> list[BenchCase]:
    """`source` is a file, or the name of a bundled batch."""
    path = Path(source) if Path(source).exists() or source not in BUNDLED else BUNDLED[source]
    document = read_document(path)
    if isinstance(document, dict) and "connections" in document:
        raise InputError(f"{path} is a tuner's configuration. Give a batch, or a scenario that describes the plant.")
    if isinstance(document, dict) and "loops" in document:
        seeded = document if choices.seed is None else document | {"seed": choices.seed}
        scenario = validate(Scenario, seeded, source=str(path))
        config = parse_config(tuner_configuration(scenario), source=f"the configuration of {path.name}")
        members = {member for name in (*config.cascades, *config.groups) for member in config.members(name)}
        cases = [
            BenchCase(name, scenario, name, choices) for name in config.names if name not in members or name in only
        ]
    else:
        cases = _rows([document] if isinstance(document, dict) else document, path, choices)
    ids = [str(case.id) for case in cases]
    for wanted in only:
        if wanted not in ids:
            raise InputError(f"{path.name} has no plant {wanted!r}.{suggest(wanted, ids)}")
    cases = [case for case in cases if not only or str(case.id) in only]
    for case in cases:
        case.check()
    return cases


def _rows(rows: Any, path: Path, choices: Choices) -> list[BenchCase]:
    if not (isinstance(rows, list) and rows and all(isinstance(row, dict) for row in rows)):
        raise InputError(f"{path} is not a batch. That is a JSON list of rows, each with id, plant, scan and start.")
    if len(rows) > MOST_ROWS:
        raise InputError(f"{path} has {len(rows):,} rows, and the limit is {MOST_ROWS:,}. Split it.")
    known = {"id", "answers", *LoopSpec.model_fields}
    for key in sorted({key for row in rows for key in row} - known):
        print(f"autotuner: the key {key!r} in {path.name} is ignored.{suggest(key, known)}", file=sys.stderr)
    return [_case(row, number, path, choices) for number, row in enumerate(rows, 1)]


def _case(row: dict[str, Any], number: int, path: Path, choices: Choices) -> BenchCase:
    label, where = row.get("id", number), f"{path}, row {number}"
    if not isinstance(label, str | int):
        raise InputError(f"{where}: id must be text or a whole number.")
    if is_coupled(row):
        return BenchCase(label, coupled_scenario(row, label, choices.seed or 0, where), BATCH_LOOP, choices)
    keys = {key: value for key, value in row.items() if key in LoopSpec.model_fields and value is not None}
    scan = validate(LoopSpec, keys, source=where).scan
    if choices.inject == "setpoint":  # SP may go beyond the PV limit only where a watchdog would put it back
        keys.setdefault("watchdog", WATCHDOG_SCANS * scan)
    scenario = scenario_from_row({"id": label}, choices.seed or 0, **keys)
    return BenchCase(label, scenario, BATCH_LOOP, choices, validate(Answers, row.get("answers") or {}, source=where))
