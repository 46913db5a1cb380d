"""The figures are those of Laughlin (1988), chapter V, recomputed."""

import itertools
import json
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from scipy.linalg import toeplitz

from autotuner.analysis import ripples
from autotuner.analysis.frequency import controller_response, plant_response
from autotuner.analysis.intervals import corners, worst_case
from autotuner.analysis.margins import is_stable
from autotuner.design.laws import families
from autotuner.design.problem import Problem
from autotuner.design.row import Row, best_band, design_row
from autotuner.model.block import Block
from autotuner.model.goal import Goal, Intervals
from autotuner.model.plant import Plant
from autotuner.model.profile import Profile

PROFILES = json.loads(Path(__file__).with_name("laughlin_profiles.json").read_text())["profiles"]
UNCERTAIN, ALL = Profile((1, 0.15, -0.075), (0, 0.05, 0.025)), list(range(20))
GOAL = Goal(structure="pi", ms=2, uncertainty=Intervals(gain=0.1, lag=0.3, delay=0.2))
ROW = Row(Problem(Plant([1], [1, 1], 1), Block(0.05), GOAL), UNCERTAIN, 20)


def exact(*shares):
    return Profile(shares, (0,) * len(shares))


def matrices(profile, active):
    """At every corner of the profile's intervals."""
    for signs in itertools.product((-1, 1), repeat=len(profile.middle) - 1):
        shares = np.add(profile.middle, np.multiply((0, *signs), profile.width))
        yield toeplitz(np.pad(shares, (0, 20 - len(shares))))[np.ix_(active, active)]


@cache
def designs(row):
    return design_row(row)


@pytest.mark.parametrize("case", PROFILES, ids=lambda case: case["id"])
def test_published_profiles(case):
    assert ripples.eigenvalue_bounds(exact(*case["p"]), 20) == pytest.approx(case["bounds"], abs=0.002)
    assert ripples.eigenvalue_range(exact(*case["p"]), 20, ALL) == pytest.approx(case["row"], abs=0.002)


def test_the_diagonal_design_of_the_source():
    problem = ROW.within(ROW.bounds)
    middle, intervals = problem.plant.gain, problem.goal.uncertainty
    assert ROW.bounds == pytest.approx((0.4, 1.3))
    assert (middle * (1 - intervals.gain), middle * (1 + intervals.gain)) == pytest.approx((0.36, 1.43))
    law = families.smith(Plant([0.85], [1, 1], 1), 0.005, 2)
    assert worst_case(problem.plant, law, Block(0.005), intervals).ms == pytest.approx(1.9788, abs=0.004)


def test_the_banded_design_of_the_source():
    band = best_band(UNCERTAIN, 20, 1)
    low, high = ripples.eigenvalue_bounds(UNCERTAIN, 20, band)
    assert (*band, high / low, (high - low) / (high + low)) == pytest.approx((1, -0.214, 2.1753, 0.3701), abs=0.005)
    assert ripples.eigenvalue_bounds(UNCERTAIN, 20, (1, -0.21)) == pytest.approx((0.568, 1.2394), abs=0.001)
    low, high = ripples.eigenvalue_range(UNCERTAIN, 20, ALL, ripples.band_matrix((1, -0.21), ALL))
    assert 0.568 < low <= 0.5842
    assert 1.2331 <= high < 1.2394


def test_the_inverse_design_of_the_source():
    assert ripples.inverse_error(UNCERTAIN, ALL) == pytest.approx(0.268, abs=0.001)
    zone = ROW.zone.plant
    assert worst_case(zone, families.smith(zone, 0.005, 1), Block(0.005), GOAL.uncertainty).ms == pytest.approx(
        1.9087, abs=0.004
    )


def test_zones_in_manual_narrow_the_range():
    left = replace(ROW, manual=(4, 5, 12)).active
    assert ripples.eigenvalue_range(exact(1, 0.2, -0.1), 20, ALL) == pytest.approx((0.4128, 1.2944), abs=0.001)
    assert ripples.eigenvalue_range(exact(1, 0.2, -0.1), 20, left) == pytest.approx((0.4778, 1.2881), abs=0.001)


def test_a_profile_that_inverts_on_a_narrow_machine_is_singular_on_a_wide_one():
    narrow, wide = (designs(replace(ROW, profile=exact(1, 0.424, -0.424), zones=zones)) for zones in (7, 14))
    assert np.linalg.cond(narrow["inverse"].mixing) == pytest.approx(6.7619, rel=0.002)
    assert not narrow["inverse"].any_manual
    assert "singular" in wide["inverse"]
    assert [ripples.eigenvalue_bounds(exact(1, r, -r), 200)[0] > 0 for r in (0.249, 0.251)] == [True, False]


def test_a_profile_that_is_not_positive_definite_is_refused_with_the_ripple_that_would_grow():
    found = designs(replace(ROW, profile=exact(1, 0.5, -0.5)))
    assert "not positive definite: a ripple that repeats every 2 zones can meet a gain of -1" in found["diagonal"]
    assert "cannot mend" in found["banded"]
    assert "known too roughly" in designs(replace(ROW, profile=Profile((1, 0.4), (0, 0.15))))["diagonal"]


def whole_row(row, design):
    """Whether the full matrix loop is stable at every corner, and its largest amplification."""
    omega, block, stable, peak = np.geomspace(0.01, 10, 60), row.zone.block, True, 0.0
    controller = controller_response(design.controller, block, omega)
    for matrix, plant in itertools.product(
        matrices(row.profile, row.active), corners(row.zone.plant, GOAL.uncertainty)
    ):
        values, loop = np.linalg.eigvals(matrix @ design.mixing), plant_response(plant, block.scan, omega) * controller
        ends = values.real.min(), values.real.max()
        stable &= ends[0] > 0 and all(is_stable(plant.scaled(gain), design.controller, block) for gain in ends)
        closed = np.eye(len(matrix)) + loop[:, None, None] * (matrix @ design.mixing)
        peak = max(peak, 1 / np.linalg.svd(closed, compute_uv=False).min())
    return stable, peak


@pytest.mark.parametrize(("law", "manual"), [("pid", ()), ("smith", (4, 5, 12))])
def test_each_design_keeps_its_promise_on_the_whole_matrix(law, manual):
    row = replace(ROW, law=law, manual=manual)
    found = designs(row)
    for design in found.values():
        stable, peak = whole_row(row, design)
        assert stable
        assert design.certificate.passed
        assert 1.7 < peak <= 2.005 * np.sqrt(np.linalg.cond(design.mixing))
    assert found["banded"].slowest.iae < 0.75 * found["diagonal"].slowest.iae


def test_the_diagonal_design_holds_with_no_retuning_when_zones_go_to_manual():
    design, row = designs(ROW)["diagonal"], replace(ROW, manual=(0, 7, 8, 9, 15))
    stable, peak = whole_row(row, replace(design, mixing=np.eye(15)))
    assert design.any_manual
    assert stable
    assert peak <= 2.005


def test_an_indefinite_profile_is_inverted_only_if_it_is_known_well_enough():
    row = replace(ROW, profile=Profile((1, 0.424, -0.424), (0, 0.02, 0.02)), zones=7)
    stable, peak = whole_row(row, designs(row)["inverse"])
    assert stable
    assert peak <= 2
    assert "too roughly" in designs(replace(row, profile=replace(row.profile, width=(0, 0.1, 0.1))))["inverse"]
