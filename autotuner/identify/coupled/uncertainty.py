"""Sets of paths that explain a record about as well as the best set, drawn as for one input: by refitting to noise."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from autotuner.identify.coupled.blend import Backdrop, Blend, Path
from autotuner.identify.coupled.disturbances import Account
from autotuner.identify.structures import FIRST_ORDER, Outline, plant_of
from autotuner.identify.uncertainty import INFLATION, PRIOR_WIDTH, shared_by_evidence
from autotuner.model.plant import Plant

DRAWS = 16
REFITS = 3


def plausible_blends(account: Account, rivals: Mapping[int, Sequence[Blend]]) -> tuple[tuple[Plant, ...], ...]:
    """`rivals` holds each path's structures, best first. An input without a path gets the gain that could hide."""
    random = np.random.default_rng(1 + account.own)
    choices = [
        _shared_out(path, rivals[source], random)
        if (path := account.path(source))
        else [_ghost(account, source)] * DRAWS
        for source in range(len(account.traces))
    ]
    backdrop = account.blend.backdrop
    centres = {paths: Blend(paths, backdrop) for paths in zip(*choices, strict=True)}
    return tuple(_draw(centres[paths], account, random) for paths in zip(*choices, strict=True))


def _shared_out(best: Path, rivals: Sequence[Blend], random: np.random.Generator) -> list[Path]:
    chosen = shared_by_evidence(np.array([rival.score for rival in rivals]), rivals[0].score, DRAWS)
    paths = [best, *(rival.paths[0].under(best.regression).with_loads_of(best) for rival in rivals[1:])]
    return [paths[index] for index in random.permutation(chosen)]


def _ghost(account: Account, source: int) -> Path:
    """A path about as slow as the loop's own."""
    regression = account.regressions[source]
    like = account.path(account.own) or next(iter(account.paths), None)
    lag, delay = regression.at[-1] / 20, 0.0
    if like:
        delay = like.shape.delay
        if not like.integrates:
            lag = min(like.shape.den[-2] / like.shape.den[-1], regression.at[-1] / 4)
    scale = max(float(lag), 2.0)
    return Path(regression, FIRST_ORDER, scale, FIRST_ORDER.starts(Outline(1.0, 0.0, delay / scale))[0], source)


def _draw(centre: Blend, account: Account, random: np.random.Generator) -> tuple[Plant, ...]:
    left, origin = account.blend.solution.residual, centre.raw
    sigma = INFLATION * float(np.sqrt(left @ left / max(len(left) - len(centre.solution.basis) - len(origin), 1)))
    noise = centre.backdrop.clear(sigma * random.standard_normal(len(left)))
    free = np.concatenate([np.full(len(path.raw), bool(account.path(path.source))) for path in centre.paths])
    slopes, pull = centre.slopes * free[:, None], (sigma / PRIOR_WIDTH) ** 2
    inverse = np.linalg.inv(slopes @ slopes.T + pull * np.eye(len(origin)))
    anchor = origin + free * PRIOR_WIDTH * random.standard_normal(len(origin))

    def misfit(blend: Blend) -> float:
        residual, strain = blend.solution.residual, blend.raw - anchor
        return float(residual @ residual + pull * strain @ strain)

    here, stride = replace(centre, backdrop=Backdrop(centre.backdrop.basis, centre.backdrop.left + noise)), 1.0
    for _ in range(REFITS):
        step = inverse @ (slopes @ here.solution.residual - pull * (here.raw - anchor))
        trial = here.at(here.raw + stride * step)
        gained = misfit(here) - misfit(trial)
        here, stride = (trial, stride) if gained > 0 else (here, stride / 3)
        if 0 < gained < sigma**2:
            break
    step_seconds = account.regression.trace.step
    return tuple(
        plant_of(path.shape, float(weights[-1]) or 1e-30, step_seconds)
        for path, weights in zip(here.paths, here.coefficients, strict=True)
    )
