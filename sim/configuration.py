"""The tuner's configuration for a simulated PLC: what an engineer on site would know, and nothing of the plant."""

from collections.abc import Mapping
from typing import Any

import tomli_w

from sim.blocks.vendors import BLOCKS
from sim.scenario import LoopSpec, Scenario
from sim.tags import FACEPLATE, Tag, tags_of

DEFAULT_URL = "modbus://127.0.0.1:5020"
NOT_CONFIGURED = (*FACEPLATE, "tripped")


def tuner_configuration(scenario: Scenario, url: str = DEFAULT_URL) -> dict[str, Any]:
    """With node ids for an opc.tcp URL, and registers otherwise. A `MemoryLink` answers to both."""
    nodes = url.startswith("opc.tcp")
    connection = {"url": url} | ({} if nodes else {"unit": scenario.unit, "byte_order": scenario.byte_order})
    tags = tags_of(scenario)
    inners = {loop.inner for loop in scenario.loops.values()}
    loops = {name: _loop_table(loop, tags[name], nodes, name in inners) for name, loop in scenario.loops.items()}
    return _overlaid({"state_dir": "state", "connections": {"plc": connection}, "loops": loops}, scenario.tuner)


def to_toml(configuration: Mapping[str, Any]) -> str:
    return "# Reaches a simulated PLC, served by: autotuner sim\n" + tomli_w.dumps(configuration)


def _loop_table(loop: LoopSpec, tags: Mapping[str, Tag], nodes: bool, inner: bool) -> dict[str, Any]:
    (pv_low, pv_high), (op_low, op_high) = loop.pv_range, loop.op_range
    modes = ("manual", "auto", "cascade") if inner else ("manual", "auto")
    left_out = NOT_CONFIGURED if inner else (*NOT_CONFIGURED, "request_cascade")
    table = {
        "connection": "plc",
        "scan": loop.scan,
        "dialect": loop.dialect,
        "pv_range": [pv_low, pv_high],
        "op_range": [op_low, op_high],
        "modes": {mode: BLOCKS[loop.dialect].modes[mode] for mode in modes},
        "limits": {
            "pv_deviation": 3 * (pv_high - pv_low) / 100,
            "op_step": (op_high - op_low) / 10,
            "duration": round(20_000 * loop.scan, 6),
        },
        "tags": {role: tag.node if nodes else tag.modbus for role, tag in tags.items() if role not in left_out},
    }
    return _overlaid(table, loop.tuner)


def _overlaid(base: Mapping[str, Any], over: Mapping[str, Any]) -> dict[str, Any]:
    merged = dict(base)
    for key, value in over.items():
        both_tables = isinstance(value, Mapping) and isinstance(merged.get(key), Mapping)
        merged[key] = _overlaid(merged[key], value) if both_tables else value
    return merged
