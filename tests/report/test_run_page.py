from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from autotuner.model.gains import Gains
from autotuner.report.page import render
from autotuner.report.run_page import run_page, write_report
from tests.loop.dialect.plant_floor import tuned
from tests.programs import missing, program
from tests.report.pages import Reading

HOSTILE = '</script><b>"x"</b><img src=x>'
TO_TYPE = "What to type into the PLC"


@cache
def proposal():
    return tuned(dialect="rockwell-pide-dependent", pv_range=[0, 400], apply=False)[0]


def read(result):
    return Reading(render(run_page(result)))


@pytest.fixture(scope="module")
def page():
    return read(proposal())


def test_a_proposal_has_every_part(page):
    assert page.headings[:4] == [
        "New gains are proposed. The PLC still has its own.",
        "Before and after",
        TO_TYPE,
        "Certificate: passed",
    ]
    assert set(page.plots) >= {"Trend", "Load upset", "Setpoint step", "Nyquist plot", "Model fit"}
    assert set(page.plots) >= {"How far the plant may change", "What robustness costs", "Frequency response"}
    assert proposal().certificate.sentences[0] in page.words
    assert not [attributes for _, attributes in page.tags if {"src", "href"} & set(attributes)]


def test_what_to_type_is_in_the_blocks_own_units(page):
    gains = proposal().gains
    for label, before, after, unit in (("PGain", 1.2, 4 * gains.kp, "%/%"), ("IGain", 0.5, gains.ti / 60, "min")):
        row = page.words[page.words.index(label) :][:4]
        assert (float(row[1]), float(row[2]), row[3]) == (before, pytest.approx(after, rel=1e-3), unit)


def test_the_plots_agree_with_the_figures(page):
    result = proposal()
    real, imaginary = page.trace("Nyquist plot", "Proposed")
    assert 1 / np.nanmin(np.hypot(real + 1, imaginary)) == pytest.approx(result.certificate.margins["ms"], rel=0.01)
    real, imaginary = page.trace("Nyquist plot", "Ms = 1.4")
    assert np.hypot(real + 1, imaginary) == pytest.approx(1 / 1.4)
    time, pv = page.trace("Load upset", "Proposed")
    assert np.trapezoid(pv, time) == pytest.approx(10 * result.gains.ti / result.gains.kp, rel=0.03)
    assert np.std(page.trace("Model fit", "Model")[1] - result.record.pv) < 0.02


def test_an_applied_run_shows_the_watch():
    result = tuned({"num": [-0.05], "den": [3, 1, 0], "delay": 1})[0]
    page = read(result)
    assert page.headings[0] == "The new gains are in the PLC"
    assert TO_TYPE not in page.headings
    assert page.plots["Trend"]["layout"]["shapes"][0]["x0"] == result.written_at


def test_a_goal_out_of_reach_shows_what_is_within_it():
    result = tuned(tuner={"goal": {"structure": "pi", "gm": 2, "pm": 80, "exact": True}})[0]
    page = read(result)
    assert result.reason in page.words
    assert page.trace("Margins within reach", "Asked for") == ([2], [80])
    assert TO_TYPE not in page.headings


@pytest.mark.parametrize("when", [0, 12])
def test_a_stopped_run_shows_why_and_what_was_seen(when):
    result = tuned(faults=[{"kind": "pv_nan", "at": when}])[0]
    page = read(result)
    assert result.reason in page.words
    assert list(page.plots) == (["Trend"] if when else [])


@pytest.mark.parametrize(
    "changes", [{"status": "refused"}, {"status": "rolled_back"}, {"status": "aborted"}, {"settings": {}}]
)
def test_gains_that_must_not_be_used_are_not_offered(changes):
    page = run_page(replace(proposal(), estimate=None, record=None, **changes))
    assert page.verdict.level == "warning"
    assert (page.sections[0].title, len(page.sections[0].table.head)) == ("Settings", 4)


def test_a_stranded_loop_is_an_alarm():
    verdict = run_page(replace(proposal(), estimate=None, status="aborted", stranded=True)).verdict
    assert (verdict.level, "needs a person" in verdict.headline) == ("alarm", True)


@pytest.mark.parametrize(
    ("previous", "word"), [(Gains(40, 1), "unstable"), (Gains(1), "offset remains"), (Gains(0), "off")]
)
def test_copes_with_poor_previous_gains(previous, word):
    assert word in read(replace(proposal(), previous=previous)).words


def test_a_browser_draws_every_plot_offline_and_shows_users_text_as_text(tmp_path):
    try:
        from playwright.sync_api import sync_playwright
    except ImportError:
        missing("playwright")
    config = proposal().config.model_copy(update={"description": HOSTILE})
    write_report(replace(proposal(), loop=HOSTILE, config=config, warnings=(HOSTILE,)), tmp_path / "report.html")
    with sync_playwright() as playwright:
        tab, events = playwright.chromium.launch(executable_path=program("chromium")).new_page(offline=True), []
        for event in ("pageerror", "console", "request"):
            tab.on(event, lambda what, event=event: events.append((event, what)))
        tab.goto((tmp_path / "report.html").as_uri(), timeout=120_000)
        tab.wait_for_selector(".plot .scatterlayer .trace", state="attached")
        assert tab.locator(".plot:has(.scatterlayer .trace)").count() == tab.locator(".plot").count() >= 8
        assert tab.inner_text("h1") == tab.inner_text(".problem") == HOSTILE
        assert tab.locator("b, img").count() == 0
    assert [event for event, _ in events] == ["request"]
