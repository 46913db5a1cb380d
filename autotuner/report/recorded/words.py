"""A fitted file's facts in words, for the terminal and the report alike."""

import math

from autotuner.identify.health.diagnosis import Health
from autotuner.report.words import duration, model_facts, number
from autotuner.runs.recorded.result import FileResult


def columns_in_words(columns: dict[str, list[str]]) -> str:
    roles = {"time": "time", "op": "OP", "pv": "PV", "sp": "SP", "mode": "mode"}
    return "; ".join(f"{roles[role]} = {', '.join(names)}" for role, names in columns.items() if names)


def reading_facts(result: FileResult) -> list[tuple[str, str]]:
    facts = [("Columns", columns_in_words(result.columns))]
    facts.append(("Rows", f"{result.rows:,}, about {duration(result.interval)} apart"))
    if result.stretches:
        facts.append(("Used", ", ".join(f"{first:.7g} to {last:.7g} s" for first, last in sorted(result.stretches))))
    return facts


def fit_facts(result: FileResult) -> list[tuple[str, str]]:
    facts = []
    for pv, model in zip(result.columns["pv"], result.models, strict=False):
        if len(model.plants) == 1 and model.plants[0]:
            facts += [("Model", model.structure), *model_facts(model.plants[0])]
            if spread := model.spread(0):
                gain, delay = (" to ".join(map(number, spread[key])) for key in ("gain", "delay"))
                facts.append(("Uncertainty", f"gain {gain}, dead time {delay} s"))
        else:
            for op, plant in zip(result.columns["op"], model.plants, strict=True):
                words = [f"{name.lower()} {value}" for name, value in model_facts(plant)] if plant else ["no effect"]
                facts.append((f"{op} to {pv}", "; ".join(words)))
        tested = "" if model.left_out is None else f", and {_share(model.left_out)} in parts left out of the fit"
        label = "Fit" if len(result.models) == 1 else f"Fit of {pv}"
        facts.append((label, f"{_share(model.explained)} of the variation in PV{tested}"))
    return facts


def _share(value: float) -> str:
    return f"{math.floor(1000 * max(value, 0)) / 10:g}%"


def settings_rows(result: FileResult) -> list[list[str]]:
    """A head, then a row for each register."""
    dialect, settings = result.dialect, result.loop_settings
    head = ["", *(result.columns["pv"] if len(settings) > 1 else ["Proposed"]), ""]
    rows = [
        [dialect.label(role), *(f"{each[role]:g}" for each in settings), dialect.unit(role)] for role in settings[0]
    ]
    return [head, *rows]


def health_cells(health: Health) -> dict[str, str]:
    cycle, index = health.oscillation, health.variance_index
    return {
        "Verdict": health.verdict,
        "Cycle": duration(cycle.period) if cycle else "none",
        "Stiction": number(health.stiction.band, 2) if health.stiction else "none",
        "On a limit": f"{health.saturated:.0%}",
        "Manual": "" if health.manual is None else f"{health.manual:.0%}",
        "Noise": number(health.noise, 2),
        "Index": "" if index is None else f"{index:.2f}",
    }
