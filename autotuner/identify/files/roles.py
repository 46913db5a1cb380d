"""Which signals are OP, PV, SP and the mode: as the user says, else by their names, else by their behaviour."""

from dataclasses import dataclass

import numpy as np

from autotuner.errors import InputError
from autotuner.identify.feedback import is_random, unexplained
from autotuner.identify.files.hints import MOST_IN_A_ROLE, Hints
from autotuner.identify.files.names import LIKELY, POSSIBLE, SURE, Meaning, is_word, loop_of, meaning
from autotuner.identify.files.signals import Signal, find_column
from autotuner.model.arrays import Floats

_INPUT, _OUTPUT = "input|^in$|entrada|eingang", "output|salida|saida|saída|ausgang|sortie"


@dataclass(frozen=True)
class Roles:
    op: list[Signal]
    pv: list[Signal]
    sp: list[Signal]
    mode: list[Signal]
    gains: list[Signal]
    other_op: list[Signal]
    """Inputs of the same rig that move, but were not chosen."""


def _meanings(signals: list[Signal]) -> dict[Signal, Meaning | None]:
    """With the words whose sense depends on their company."""
    found = {signal: meaning(signal.column.labels) for signal in signals}
    found |= {signal: Meaning("pv", POSSIBLE) for signal, each in found.items() if each == ("time", POSSIBLE)}  # T
    sure = {each.role for each in found.values() if each and each.strength > POSSIBLE}

    def called(pattern: str) -> list[Signal]:
        return [s for s in signals if is_word(s.column.labels, pattern) and (found[s] or ("", 0))[1] <= POSSIBLE]

    inputs, outputs = called(_INPUT), called(_OUTPUT)
    # CV is the output on Rockwell's blocks, and the controlled variable beside an MV.
    found |= dict.fromkeys(called("cv$"), Meaning("pv" if "op" in sure and "pv" not in sure else "op", LIKELY))
    if inputs and outputs and "sp" in sure and not sure & {"op", "pv"}:
        # A controller's input is the plant's output. PV is the one that follows SP.
        sp = next(s for s, each in found.items() if each and each.role == "sp")
        near = [np.nanmedian(np.abs(s.values - np.nanmedian(sp.values))) for s in (inputs[0], outputs[0])]
        if not max(near) > 3 * min(near):
            return found
        inputs, outputs = (outputs, inputs) if near[0] < near[1] else (inputs, outputs)
    elif not inputs and ("pv" in sure or not any(each and each.role == "op" for each in found.values())):
        inputs, outputs = outputs, []
    found |= dict.fromkeys(inputs, Meaning("op", POSSIBLE)) | dict.fromkeys(outputs, Meaning("pv", POSSIBLE))
    return found


def _loop(signal: Signal) -> str:
    return loop_of(signal.column.labels)


def _named(signals: list[Signal]) -> str:
    return ", ".join(repr(signal.column.name) for signal in signals[:8]) + (" and more" if len(signals) > 8 else "")


def tagged_loops(signals: list[Signal]) -> dict[str, Signal]:
    """The PV of each loop that has an OP too."""
    found = _meanings(signals)
    with_op = {_loop(signal) for signal, each in found.items() if each and each.role == "op"}
    return {
        _loop(s): s for s, each in found.items() if each and each.role == "pv" and s.numeric and _loop(s) in with_op
    }


def choose(signals: list[Signal], hints: Hints, notes: list[str]) -> Roles:
    by_column = {signal.column: signal for signal in signals}
    asked = {"op": hints.op, "pv": hints.pv, "sp": hints.sp, "mode": (hints.mode,) if hints.mode else ()}
    chosen = {
        role: [by_column[find_column(list(by_column), name, f"--{role}")] for name in names if name != "none"]
        for role, names in asked.items()
    }
    taken = [signal for each in chosen.values() for signal in each]
    if len(set(taken)) < len(taken):
        raise InputError("one column was given for two roles. Check --op, --pv and --sp.")
    if wordy := [signal for role in ("op", "pv", "sp") for signal in chosen[role] if not signal.numeric]:
        raise InputError(f"{_named(wordy)} holds no numbers. Check --op, --pv and --sp.")
    found = {signal: each for signal, each in _meanings(signals).items() if signal not in taken}

    def candidates(role: str, beside: list[Signal]) -> list[Signal]:
        pool = {s: m.strength for s, m in found.items() if m and m.role == role and (s.numeric or role == "mode")}
        loops = {_loop(signal) for signal in beside}
        own = {signal: strength for signal, strength in pool.items() if _loop(signal) in loops}
        if not own and role in ("sp", "mode", "gain"):  # another loop's must not be borrowed
            pool = {s: n for s, n in pool.items() if not any(letter.isdigit() for letter in _loop(s))}
        pool = own or pool
        return [signal for signal, strength in pool.items() if strength == max(pool.values())]

    all_op = candidates("op", [])
    op = chosen["op"] or _lively(candidates("op", chosen["pv"]))
    pv = chosen["pv"] or _lively(candidates("pv", op))
    free = [s for s, each in found.items() if s.numeric and each is None]
    if not (op and pv):
        op, pv = _by_elimination(op, pv, free, signals, notes)
    if not chosen["op"] and len(op) > 1 or not chosen["pv"] and len(pv) > 1:  # noqa: RUF021
        op, pv = _matrix(op, pv)
    sp = chosen["sp"]
    if not hints.sp:
        sp, order = candidates("sp", pv), [_loop(signal) for signal in pv]
        paired = sorted(map(_loop, sp)) == sorted(order)
        sp = sorted(sp, key=lambda signal: order.index(_loop(signal))) if paired else _lively(sp)
    if len(sp) > len(pv):
        raise InputError(f"SP could be any of {_named(sp)}. Choose with --sp.")
    mode = chosen["mode"] if hints.mode else candidates("mode", pv)[:1]
    others = [s for s in all_op if s not in op and len(_loop(s)) == 1 and s.moves]
    return Roles(op, pv, sp, mode, [s for s in candidates("gain", pv) if found[s] == ("gain", SURE)], others)


def _lively(signals: list[Signal]) -> list[Signal]:
    """Those that move; failing that, those that are not just zero."""
    if len(signals) < 2:
        return signals
    moving = [signal for signal in signals if signal.moves]
    return moving or [signal for signal in signals if np.nan_to_num(signal.values).any()][:1] or signals[:1]


def _matrix(op: list[Signal], pv: list[Signal]) -> tuple[list[Signal], list[Signal]]:
    """Heater 1 and Heater 2 belong to one rig. FIC101 and TIC102 need not, so the user has to say."""
    for flag, signals in (("--pv", pv), ("--op", op)):
        loops = {_loop(signal) for signal in signals}
        numbered = len(loops) == len(signals) <= MOST_IN_A_ROLE and all(len(loop) == 1 for loop in loops)
        if len(signals) > 1 and not (numbered and len(op) >= len(pv)):
            raise InputError(
                f"{flag[2:].upper()} could be any of {_named(signals)}. Choose one with {flag}, or repeat --op and "
                "--pv for loops that act on each other."
            )
    return sorted(op, key=_loop), sorted(pv, key=_loop)


def _by_elimination(
    op: list[Signal], pv: list[Signal], free: list[Signal], signals: list[Signal], notes: list[str]
) -> tuple[list[Signal], list[Signal]]:
    free = [signal for signal in free if not _counts(signal.values)]
    if len(free) > 2 - bool(op) - bool(pv):
        free = [signal for signal in free if signal.moves]
    if (op or pv) and len(free) == 1:
        notes.append(f"{_named(free)} was taken for {'PV' if op else 'OP'}, as the only column left.")
        return op or free, pv or free
    if not (op or pv) and len(free) == 2 and (driver := _driver(*(signal.values for signal in free))) is not None:
        op, pv = [free[driver]], [free[1 - driver]]
        notes.append(f"No name says which is OP. {_named(op)} was taken for it, since {_named(pv)} follows it.")
        return op, pv
    missing = [role for role, found in (("OP", op), ("PV", pv)) if not found]
    flags = " and ".join(f"--{role.lower()}" for role in missing)
    raise InputError(
        f"the names do not say which column is {' and which is '.join(missing)}. Give {flags}, by name or by number. "
        f"The columns are {_named(signals)}."
    )


def _counts(values: Floats) -> bool:
    return bool(len(values) > 2 and (np.diff(values) == 1).all())


def _driver(first: Floats, second: Floats) -> int | None:
    """Which of two signals is the input, if they make that plain."""
    if len(first) != len(second):
        return None
    pair = np.array([first, second])[:, np.isfinite(first + second)]
    if pair.shape[1] < 2:
        return None
    steps = [np.abs(np.diff(values)) for values in pair]
    jumps = [not step.any() or np.median(step[step > 0]) > 0.1 * np.ptp(v) for step, v in zip(steps, pair, strict=True)]
    levels = [len(np.unique(values)) for values in pair]
    for n in (0, 1):
        if (jumps[n] and 4 * levels[n] < levels[1 - n]) or is_random(pair[n], pair[1 - n]):
            return n
    evidence = [-pair.shape[1] * np.log(unexplained(pair[1 - n], pair[n], 1)) for n in (0, 1)]
    return int(np.argmax(evidence)) if max(evidence) > 50 + 5 * min(evidence) else None
