import math

import numpy as np
import pytest

from autotuner.analysis.certificate import certify
from autotuner.errors import InputError
from autotuner.model.block import Block
from autotuner.model.estimate import Estimate
from autotuner.model.gains import Gains
from autotuner.model.goal import Goal
from autotuner.model.plant import Plant
from autotuner.report.figures.style import MOST_POINTS, thinned
from autotuner.report.page import Page, render, write_page
from autotuner.report.study import Study, study_page
from autotuner.report.words import model_facts, number
from tests.report.pages import Reading


def read(plant, gains, goal=None):
    goal = goal or Goal(structure="pi")
    study = Study(Estimate(plant), Block(), goal, gains, gains and certify(plant, gains, Block(), goal))
    return Reading(render(study_page("case", study)))


def test_the_region_of_an_integrator_follows_its_closed_form():
    page = read(Plant.integrating(1, 1), Gains(0.3), Goal(structure="pi", uncertainty={"gain": 0.1, "delay": 0.2}))
    edge = page.plots["How far the plant may change"]["data"][1]
    assert np.multiply(edge["x"], edge["y"]) * 0.3 == pytest.approx(math.pi / 2, rel=1e-3)
    assert max(page.trace("How far the plant may change", "Stated uncertainty")[1]) == pytest.approx(1.2)
    assert not {"Before and after", "Trend", "Model fit", "Frequency response"} & set(page.headings)


@pytest.mark.parametrize(
    ("plant", "gains", "headline"),
    [
        (Plant.first_order(1, 10, 2), Gains(30, 2), "These gains do not meet the goal"),
        (Plant.first_order(1, 10, 0), Gains(1, 10), "kp 1, ti 10 s, td 0 s"),
        (Plant([1], [1], 1), Gains(0.15, 0.35), "kp 0.15, ti 0.35 s, td 0 s"),
        (Plant([1], [10, -1], 1), Gains(4, 8), "These gains do not meet the goal"),
        (Plant([1], [1, -1], 3), None, "No gains"),
    ],
)
def test_any_plant_gets_a_page(plant, gains, headline):
    assert read(plant, gains).headings[0] == headline


def test_a_model_in_words():
    facts = dict(model_facts(Plant([-4, 2], np.polymul([100, 10, 1], [3000, 1, 0]), 2)))
    assert facts == {
        "Process gain": "2 PV per OP, each second",
        "Dead time": "2 s",
        "Lags": "50 min, 10 s (twice, damping 0.5)",
        "Leads": "2 s (inverse response)",
    }
    assert [number(value) for value in (12345.6, 0.00012345, -0.0, 1e-9)] == ["12300", "0.000123", "0", "1e-09"]


def test_thinning_a_long_trend_keeps_its_spikes():
    values = np.sin(np.arange(200_001.0))
    values[[777, 150_003]] = 9, -9
    time, kept = thinned(np.arange(200_001.0), values)
    assert len(kept) <= MOST_POINTS + 2
    assert (time[kept.argmax()], time[kept.argmin()], time[-1]) == (777, 150_003, 200_000)


def test_a_report_replaces_a_report_and_nothing_else(tmp_path):
    for title in ("first", "second"):
        write_page(Page(title), tmp_path / "new" / "report")
    assert [Reading(path.read_text()).words[-1] for path in (tmp_path / "new").iterdir()] == ["second"]
    (tmp_path / "plant.toml").write_text("mine")
    for path, message in (
        ("plant.toml", "not a report"),
        ("new", "is a folder"),
        ("plant.toml/a", "cannot be written"),
    ):
        with pytest.raises(InputError, match=message):
            write_page(Page("third"), tmp_path / path)
    assert (tmp_path / "plant.toml").read_text() == "mine"
