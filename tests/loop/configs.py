"""Configurations for tests, as plain data."""

from autotuner.loop.config.file import parse_config
from autotuner.loop.dialect.presets import PRESETS

ROLES = ("pv", "sp", "op", "kp", "ti", "td", "mode")


def tags(*roles, start=0):
    return {role: f"hr:{start + 2 * index}:f32" for index, role in enumerate(roles)}


def loop_table(**changes):
    table = {
        "connection": "plc",
        "scan": 0.5,
        "pv_range": [0, 100],
        "op_range": [0, 100],
        "modes": {"manual": 0, "auto": 1},
        "tags": tags(*ROLES),
        "limits": {"pv_deviation": 3, "op_step": 10, "duration": 3600},
    }
    return {key: value for key, value in (table | changes).items() if value is not None}


def document(**changes):
    return {"connections": {"plc": {"url": "modbus://127.0.0.1:5020"}}, "loops": {"TIC101": loop_table(**changes)}}


def preset_loop(name, **changes):
    """A loop with every tag that the preset's block has."""
    dialect = PRESETS[name]
    roles = [*ROLES, *dialect.needs]
    roles += {"value": [], "pulse": ["mode_pulse"], "request": ["request_manual", "request_auto"]}[dialect.mode_change]
    roles += ["action"] * (dialect.action == "switch") + ["form"] * (dialect.form_value is not None)
    table = {"dialect": name, "tags": tags(*roles)} | ({"modes": None} if dialect.modes else {})
    return parse_config(document(**table | changes)).loop("TIC101")


def switches(loop, sign=1):
    """What the action and form tags read on a correctly set block."""
    positive = loop.dialect.action_positive
    return {"action": positive if sign > 0 else 1 - positive, "form": loop.dialect.form_value}
