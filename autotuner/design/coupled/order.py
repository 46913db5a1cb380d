"""An order of writes from old gains to new in which every state is stable, so that the way back is as well.

Old and new gains can each be stable and a mix of them not. Crowe (2004) tests such a mix at one frequency, which
passes some unstable cascades; here each state has the full test, half-written loops included.
"""

import itertools
import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cache

from autotuner.analysis import margins as single
from autotuner.analysis.coupled.matrix import check
from autotuner.analysis.coupled.verdict import peaks
from autotuner.analysis.coupled.winding import is_stable
from autotuner.control.terms import from_own_form, to_own_form
from autotuner.errors import Refusal
from autotuner.model.block import Block
from autotuner.model.coupled import INNER, Cascade, System
from autotuner.model.gains import Gains

State = tuple[Gains, ...]
Between = Callable[[int, Gains, Gains], Iterable[Gains]]
PASSING_PEAK = 4.0
"""What a state on the way may reach, unless an end of the way is worse."""
WIDE_BERTH = 2.0
"""A half-written state with a peak below this would survive an error of 50%, so it is not tried on every draw."""
MOST_TRIES = 150


@dataclass(frozen=True)
class GainChange:
    loop: int
    before: Gains
    after: Gains


def _register_mixes(before: Gains, after: Gains, block: Block) -> list[Gains]:
    """What a block may run while its registers are written one by one, as kp, ti, td or as kp, ki, kd."""
    mixes = list(itertools.product((before, after), repeat=3))
    own = {gains: to_own_form(gains, block) for gains in (before, after)}
    with_times = [from_own_form(own[p][0], own[i][1], own[d][2], block) for p, i, d in mixes if not p is i is d]
    parallel = [
        Gains(p.kp, abs(p.kp / i.ki) if i.ki else 0.0, abs(d.kd / p.kp))
        for p, i, d in mixes
        if p.kp and block.form == "ideal" and not p is i is d
    ]
    return [*with_times, *parallel]


def _part_way(old: Gains, new: Gains, share: float, block: Block) -> Gains:
    def blend(first: float, last: float) -> float:
        """In equal ratios. A term that is switched on or off starts or ends very weak."""
        if first * last < 0 or first == last:
            return first + (last - first) * share
        first, last = first or last / 100, last or first / 100
        return first * math.pow(last / first, share)

    ends = (to_own_form(gains, block) for gains in (old, new))
    gain, reset, td = map(blend, *((gain, 1 / ti if ti else 0.0, td) for gain, ti, td in ends))
    return from_own_form(gain, 1 / reset if reset else 0.0, td, block)


class _Planner:
    def __init__(
        self, system: System, blocks: Sequence[Block], plausible: Sequence[System], between: Between, old: State
    ) -> None:
        self.system, self.blocks, self.between = system, blocks, between
        # A draw on which the running plant would be unstable is ruled out by the fact that it runs.
        running = self.holds(system, old)
        self.plausible = [each for each in plausible if not running or self.holds(each, old)]
        self.peak = cache(lambda state: float(peaks([system], state, blocks)[0]))
        self.holds_on_all = cache(lambda state: all(self.holds(each, state) for each in self.plausible))
        self.limit = PASSING_PEAK

    def holds(self, system: System, state: State) -> bool:
        """An operator may take a cascade's inner loop out of cascade at any moment."""
        alone = not isinstance(system, Cascade) or single.is_stable(system.inner, state[INNER], self.blocks[INNER])
        return alone and is_stable(system, state, self.blocks)

    def allows(self, state: State, loop: int, after: Gains) -> bool:
        def having(gains: Gains) -> State:
            return (*state[:loop], gains, *state[loop + 1 :])

        if not self.peak(having(after)) <= self.limit:
            return False
        mixes = {having(gains) for gains in self.between(loop, state[loop], after)} - {state, having(after)}
        if any(not self.peak(mix) <= 2 * self.limit for mix in mixes):
            return False
        near = [mix for mix in mixes if self.peak(mix) > WIDE_BERTH]
        return all(map(self.holds_on_all, (having(after), *near)))

    def route(self, ladders: Sequence[Sequence[Gains]]) -> list[GainChange] | None:
        """Each loop climbs its own ladder of gains. The longest step, and then the calmest state, is tried first."""
        top, tries, dead = tuple(len(each) - 1 for each in ladders), itertools.count(), set()

        def state(rungs: tuple[int, ...]) -> State:
            return tuple(ladder[rung] for ladder, rung in zip(ladders, rungs, strict=True))

        def onward(rungs: tuple[int, ...]) -> list[GainChange] | None:
            if rungs == top:
                return []
            for stride in sorted({max(top) >> halvings or 1 for halvings in range(6)}, reverse=True):
                steps = {i: (*rungs[:i], min(at + stride, top[i]), *rungs[i + 1 :]) for i, at in enumerate(rungs)}
                ahead = [i for i, step in steps.items() if step != rungs and step not in dead]
                for i in sorted(ahead, key=lambda i: self.peak(state(steps[i]))):
                    after = state(steps[i])[i]
                    if next(tries) < MOST_TRIES and self.allows(state(rungs), i, after):
                        if (rest := onward(steps[i])) is not None:
                            return [GainChange(i, state(rungs)[i], after), *rest]
                        dead.add(steps[i])
            return None

        return onward((0,) * len(ladders))


def plan_writes(
    system: System,
    blocks: Sequence[Block],
    old: Sequence[Gains],
    new: Sequence[Gains],
    *,
    plausible: Sequence[System] = (),
    between: Between | None = None,
    rounded: Callable[[int, Gains], Gains] | None = None,
) -> tuple[GainChange, ...]:
    """Raises Refusal if there is no safe order. To go back from any point, undo the writes in reverse.

    `between` gives the gains that a loop passes through while it is written, and `rounded` what its registers would
    hold of an intermediate step.
    """
    check(system, blocks, old, new)
    between = between or (lambda loop, before, after: _register_mixes(before, after, blocks[loop]))
    planner = _Planner(system, blocks, plausible, between, tuple(old))
    ends = planner.peak(tuple(old)), planner.peak(tuple(new))
    if math.isinf(ends[1]) or not planner.holds_on_all(tuple(new)):
        raise Refusal("The new gains are unstable together, so none of them may be written. Tune the loops again.")
    planner.limit = max(PASSING_PEAK, *(1.25 * peak for peak in ends if math.isfinite(peak)))

    def ladder(i: int, steps: int, dip: float) -> list[Gains]:
        """`dip` turns the gain down half way, for when the straight way leads through instability."""
        shares = [step / steps for step in range(1, steps)] if old[i] != new[i] or dip > 1 else []
        rungs = [(_part_way(old[i], new[i], share, blocks[i]), dip ** (1 - abs(2 * share - 1))) for share in shares]
        inside = [replace(gains, kp=gains.kp / factor) for gains, factor in rungs]
        return [
            own for own, _ in itertools.groupby([old[i], *(rounded(i, g) if rounded else g for g in inside), new[i]])
        ]

    for steps, dip in ((1, 1.0), (2, 1.0), (8, 1.0), (32, 1.0), (8, 8.0)):
        if (found := planner.route([ladder(i, steps, dip) for i in range(system.size)])) is not None:
            return tuple(found)
    cause = "The present gains are unstable on the model" if math.isinf(ends[0]) else "The new gains are stable"
    raise Refusal(
        f"{cause}, but no order of writes keeps every state on the way stable, so none was written. Put the loops "
        "in manual to change them."
    )
