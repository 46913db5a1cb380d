"""One tune by trials, of a loop or a group: survey, search, the original gains back, and on request the write."""

from collections.abc import Callable, Mapping, Sequence

from autotuner.design.model_free.space import AllGains, Space
from autotuner.errors import InputError, Refusal
from autotuner.experiments.coupled.method import CoupledBrief
from autotuner.experiments.model_free.options import SearchOptions
from autotuner.experiments.model_free.survey import Survey, survey
from autotuner.loop.commissioning.readiness import lost_link_warning
from autotuner.loop.config.loop import LoopConfig
from autotuner.loop.crew import Crew
from autotuner.loop.guard import Guard
from autotuner.loop.handle import Handle
from autotuner.loop.live import LiveLoop
from autotuner.mistakes import validate
from autotuner.model.estimate import Estimate
from autotuner.runs import install as single
from autotuner.runs.coupled import install as coupled
from autotuner.runs.coupled.proposal import CoupledDesigner
from autotuner.runs.coupled.run import CoupledRun
from autotuner.runs.model_free.descent import Descent
from autotuner.runs.model_free.probes import PROBES
from autotuner.runs.model_free.stand import Stand
from autotuner.runs.model_free.trials import Trials
from autotuner.runs.model_free.verdict import conclude
from autotuner.runs.proposal import Designer
from autotuner.runs.result import Result
from autotuner.runs.run import Run
from autotuner.runs.station import Station
from autotuner.runs.tuning import brief_of

FEWEST_HORIZONS = 12
MOST_ON_TRIAL = 4
"""An iteration takes runs in proportion to the square of this."""


def check_model_free(method: str, options: Mapping[str, str], loops: Sequence[LoopConfig]) -> SearchOptions:
    """Refuses what cannot run as asked, before the plant is touched."""
    if len(loops) > MOST_ON_TRIAL:
        raise InputError(
            f"The method {method} takes up to {MOST_ON_TRIAL} loops, and this group has {len(loops)}. Use auto."
        )
    settings = validate(SearchOptions, dict(options), source=f"--set for the method {method}")
    for loop in loops:
        if FEWEST_HORIZONS * (settings.horizon or 0) > loop.limits.duration:
            raise InputError(
                f"A search takes {FEWEST_HORIZONS} horizons at the very least, which is more than the limits.duration "
                f"of {loop.name}. Raise that, or shorten --set horizon."
            )
        wears, goal = set(loop.dialect.wears), loop.goal
        if worn := wears & {"sp", *(loop.gain_roles if method == "cpc" else ())}:
            raise InputError(
                f"The method {method} writes the {min(worn)} of {loop.name} many times, and the dialect "
                f"{loop.dialect.name} keeps it in memory that wears out. Use the method auto."
            )
        if goal.exact or goal.closed_loop or goal.aim == "level" or goal.overshoot is not None:
            raise InputError(
                f"The method {method} lowers a measured cost, so it cannot meet a goal with exact, lambda, overshoot "
                f'or aim = "level", as that of {loop.name} is. Remove it, or use the method auto.'
            )
    return settings


async def tune_by_trials(
    station: Station,
    name: str,
    loops: Sequence[LiveLoop],
    method: str,
    *,
    apply: bool = False,
    options: Mapping[str, str] | None = None,
    handle: Handle | None = None,
    on_hand_back: Callable[[], None] | None = None,
    warnings: Sequence[str] = (),
) -> Result:
    """`loops` are one loop or the members of a group, configured for setpoint injection."""
    settings, alone = check_model_free(method, options or {}, [loop.config for loop in loops]), len(loops) == 1
    run = Run(station, loops[0], "tune", method, handle) if alone else None
    run = run or CoupledRun(station, name, "group", loops, "tune", method, handle)
    run.warn(*warnings)

    async def search(stand: Stand) -> None:
        trials = await _prepare(run, stand, settings)
        terms = tuple(3 if goal.structure == "pid" else 2 for goal in trials.brief.goals)
        signs = tuple(1.0 if gains.kp > 0 else -1.0 for gains in stand.original)
        descent = Descent(trials, Space(trials.brief.blocks, signs, terms), PROBES[method])
        await descent.search()
        await trials.use(stand.original)
        await stand.hand_back()
        if on_hand_back:
            on_hand_back()
        _note_model(run, trials.survey)
        await conclude(run, descent)

    async def on_a_loop(guard: Guard) -> None:
        await search(Stand([run], guard, single.worker(run, guard)))
        if apply and run.result.status == "proposed":
            await single.install(run, guard)

    async def on_a_group(crew: Crew) -> None:
        assert isinstance(run, CoupledRun)
        await search(Stand(run.members, crew, run.worker(crew)))
        if apply and run.result.status == "proposed":
            await coupled.install(run, crew)

    return await (run.conduct(on_a_group) if isinstance(run, CoupledRun) else run.conduct(on_a_loop))


async def _prepare(run: Run, stand: Stand, settings: SearchOptions) -> Trials:
    """Everything that has to be known before the first trial. No gain is written here."""
    for guard, present in zip(stand.guards, stand.original, strict=True):
        if guard.first.mode != "auto" or not present.kp:
            raise Refusal(
                f"The method {run.result.method} improves on gains that work, so it needs {guard.loop.name} in "
                "automatic with a gain other than 0. Use the method auto first."
            )
    if bare := [guard.loop.name for guard in stand.guards if lost_link_warning(guard.config)]:
        run.warn(
            f"With no heartbeat tag on {' or '.join(bare)}, a lost link would leave SP where the test had it. "
            "Trial gains would stay in any case, until `autotuner recover`."
        )
    names = tuple(guard.loop.name for guard in stand.guards)
    brief = CoupledBrief(False, names, tuple(brief_of(member, {}) for member in stand.members))
    found = await stand.carry_out(survey(brief, run.station.executor))
    _note_model(run, found)
    periods = await _periods(run, stand, found.designed)
    for member, period in zip(stand.members, periods, strict=True):
        member.period = period
    trials = Trials(stand, brief, settings, found, periods)
    if not trials.fence.stable(stand.original):
        raise Refusal(
            "On a model of the test so far the present gains are unstable, so no trial can be shown to be safe. "
            "Check the dialect's units with `autotuner check`, or use the method auto."
        )
    await stand.each(lambda index, guard: single.require_the_dialect(stand.members[index], guard, ()))
    await trials.size(found.designed)
    await run.save()
    return trials


async def _periods(run: Run, stand: Stand, gains: AllGains) -> tuple[float, ...]:
    if isinstance(run, CoupledRun):
        return (await stand.work(CoupledDesigner.of(run.gathered()).forecast, gains)).periods
    return (await stand.work(Designer.of(run.result).period, gains[0]),)


def _note_model(run: Run, found: Survey) -> None:
    run.update(**{"estimate" if isinstance(found.estimate, Estimate) else "model": found.estimate})
