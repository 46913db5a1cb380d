"""Plants that explain the record about as well as the best one.

Each is a refit to the record plus fresh noise ("randomize-then-optimize", Bardsley and others, 2014), which follows
curved valleys of the misfit where a covariance matrix would leave them. Structures share the draws by their evidence.
"""

import numpy as np
from numpy.typing import NDArray

from autotuner.identify.candidates import Candidate
from autotuner.identify.disturbances import total_score
from autotuner.identify.structures import plant_of
from autotuner.model.arrays import Floats
from autotuner.model.plant import Plant

DRAWS = 32
# No structure is exactly right, so evidence counts half and the noise a little more than it measures.
TEMPERING = 2.0
INFLATION = 1.15
PRIOR_WIDTH = 1.0


def shared_by_evidence(scores: Floats, best: float, draws: int) -> NDArray[np.intp]:
    """For each draw, the index of the score whose model it is made from."""
    weights = np.exp(-(scores - best) / (2 * TEMPERING))
    return np.searchsorted(np.cumsum(weights) / weights.sum(), (np.arange(draws) + 0.5) / draws)


def plausible_plants(candidates: list[Candidate]) -> tuple[Plant, ...]:
    scores = np.array([total_score(candidate) for candidate in candidates])
    chosen = shared_by_evidence(scores, scores.min(), DRAWS)
    random = np.random.default_rng(1)
    plants: list[Plant] = []
    for index, count in zip(*np.unique(chosen, return_counts=True), strict=True):
        plants += _draws(candidates[index], int(count), random)
    return tuple(plants)


def _draws(centre: Candidate, count: int, random: np.random.Generator) -> list[Plant]:
    residual, slopes = centre.solution.residual, centre.jacobian
    freedom = max(len(residual) - len(centre.solution.basis) - len(centre.raw), 1)
    sigma = INFLATION * float(np.sqrt(residual @ residual / freedom))
    # A weak prior keeps a parameter that the record does not show within reason.
    pull = sigma / PRIOR_WIDTH
    inverse = np.linalg.inv(slopes.T @ slopes + pull**2 * np.eye(len(centre.raw)))
    plants = []
    for draw in range(count):
        if draw % 2 == 0:
            noise = sigma * random.standard_normal(len(residual))
            anchor = PRIOR_WIDTH * random.standard_normal(len(centre.raw))
        else:  # opposite pairs keep a small sample centred
            noise, anchor = -noise, -anchor
        here, solution, stride = centre, centre.solve(noise), 1.0
        for _ in range(4):
            strain = pull * (here.raw - centre.raw - anchor)
            step = -stride * inverse @ (slopes.T @ solution.residual + pull * strain)
            trial = here.at(np.clip(here.raw + step, *centre.bounds))
            tried, moved = trial.solve(noise), pull * (trial.raw - centre.raw - anchor)
            gained = (
                solution.residual @ solution.residual
                + strain @ strain
                - tried.residual @ tried.residual
                - moved @ moved
            )
            if gained > 0:
                here, solution = trial, tried
                if gained < 0.3 * sigma**2:
                    break
            else:
                stride /= 2.5
        plants.append(plant_of(here.shape, solution.gain, centre.regression.trace.step))
    return plants
