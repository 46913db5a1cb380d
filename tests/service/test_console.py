"""An operator's whole job in a real browser, against the daemon as a process and the simulator on a socket."""

import asyncio
import contextlib
import re
import signal

import numpy as np
import pytest
from playwright.async_api import async_playwright, expect

from tests.cli.plant_floor import judge, plant_floor
from tests.programs import program
from tests.service.on_the_wire import make_token, start_daemon

pytestmark = pytest.mark.wire
NAME = '<b>"x"</b>'
SLOW = 180_000


@contextlib.asynccontextmanager
async def browser_at(url):
    async with async_playwright() as playwright:
        browser = await playwright.chromium.launch(executable_path=program("chromium"))
        page = await browser.new_page(base_url=url, viewport={"width": 1366, "height": 768})
        trouble = []
        page.on("pageerror", lambda error: trouble.append(error))
        page.on("console", lambda said: "Content Security Policy" in said.text and trouble.append(said.text))
        page.on("request", lambda asked: asked.url.startswith((url, "blob:")) or trouble.append(asked.url))
        page.set_default_timeout(SLOW)
        expect.set_options(timeout=SLOW)
        try:
            yield page
        finally:
            await browser.close()
        assert trouble == []


async def confirm_by_keyboard(page, key):
    await page.keyboard.press(key)
    await expect(page.get_by_role("button", name="Cancel")).to_be_focused()
    await page.keyboard.press("Tab")
    await page.keyboard.press("Enter")


def step_test():
    """A lag of 10 s with a gain of 2, as a European spreadsheet would save it."""
    time = np.arange(300.0) / 2
    pv = 40 + np.random.default_rng(0).normal(0, 0.02, time.size)
    for start, size in ((20, 5), (80, -5)):
        pv += 2 * size * (1 - np.exp(-np.maximum(time - start - 2, 0) / 10))
    rows = (f"{t};{30 + 5 * (20 <= t < 80)};{y:.3f}".replace(".", ",") for t, y in zip(time, pv, strict=True))
    return "\n".join(("Time;OP;PV", *rows)).encode()


async def test_sign_in_tune_abort_tune_apply_and_roll_back(tmp_path):
    async with plant_floor(tmp_path) as floor:
        floor.config.write_text(floor.config.read_text().replace("loops.TIC101", f"loops.'{NAME}'"))
        daemon, url = await start_daemon(floor)
        token, before = await make_token(floor, "operator"), await floor.registers(NAME)

        async def gains():
            return [(await floor.registers(NAME))[role] for role in ("kp", "ti", "td")]

        async with browser_at(url) as page:
            await page.goto("/")
            await page.get_by_label("Your token").fill("mistyped")
            await page.keyboard.press("Enter")
            await expect(page.get_by_role("alert")).to_contain_text("not known")
            await page.get_by_label("Your token").fill(token)
            await page.keyboard.press("Enter")

            await expect(page.locator("#loops tbody a")).to_have_text([NAME, "LIC102"])
            await page.keyboard.press("/")
            await page.keyboard.type('"X"')
            await expect(page.locator("#loops tbody a")).to_have_text([NAME])
            await page.keyboard.press("ArrowDown")
            await page.keyboard.press("Enter")
            await expect(page.locator("h1")).to_have_text(NAME)
            await expect(page.locator("[data-shows=sp]")).to_have_text("50.00")
            await expect(page.locator("#tune")).to_be_enabled()
            assert not floor.plc.writes

            await confirm_by_keyboard(page, "t")
            await floor.until_testing("TIC101")
            await page.mouse.wheel(0, 2000)
            await expect(page.locator("#abort")).to_contain_text(f"Abort {NAME}")
            await expect(page.locator("#abort")).to_be_in_viewport(ratio=1)
            await page.keyboard.press("Alt+A")
            await expect(page.locator("#outcome")).to_contain_text("aborted by the operator")
            assert floor.plc["TIC101"].mode == "auto"

            await confirm_by_keyboard(page, "t")
            await expect(page.locator("#outcome")).to_contain_text(re.compile("proposed|Refused"))
            await expect(page.locator("#outcome h2")).to_have_text("New gains are proposed", timeout=1)
            assert await page.locator(".trend").evaluate("plot => new Set(plot.data[2].y).size") > 10
            await page.keyboard.press("r")
            await expect(page.get_by_role("heading", name="Certificate: passed")).to_be_visible()
            writes = len(floor.plc.writes)
            await page.get_by_role("slider").focus()
            await page.keyboard.press("ArrowLeft")
            await page.keyboard.press("ArrowLeft")
            await expect(page.locator("#decision")).to_contain_text("the bound is 1.3)")
            assert len(floor.plc.writes) == writes

            await page.keyboard.press("a")
            promised = [float(text) for text in await page.locator("dialog td.strong").all_inner_texts()]
            await page.keyboard.press("Escape")
            assert await gains() == [before[role] for role in ("kp", "ti", "td")]
            await confirm_by_keyboard(page, "a")
            await expect(page.locator("#outcome")).to_contain_text(re.compile("in the PLC|Refused|Rolled back"))
            assert await gains() == pytest.approx(promised, rel=1e-3)
            stable, peak, _ = judge("TIC101", *await gains())
            assert stable
            assert peak < 1.4

            await page.get_by_role("link", name="Open the result").click()
            await page.get_by_role("button", name="Roll back…").click()
            await page.get_by_role("button", name="Roll back", exact=True).click()
            await expect(page.locator("#outcome h2")).to_have_text("Rolled back")
            assert await gains() == [before[role] for role in ("kp", "ti", "td")]

            await page.get_by_role("link", name="From a file").click()
            await page.locator("#file").set_input_files({"name": "step.csv", "mimeType": "", "buffer": step_test()})
            await expect(page.get_by_label("PV column")).to_contain_text("PV (guessed)")
            await page.get_by_role("button", name="Find gains").click()
            await expect(page.locator("#answer")).to_contain_text(re.compile(r"(2|1\.99|2\.01) PV per OP"))

            await page.get_by_role("link", name="History").click()
            await expect(page.locator("tbody td:nth-child(2)")).to_have_text([NAME] * 5)
            await expect(page.locator("#contact")).to_contain_text("Live")
            daemon.send_signal(signal.SIGSTOP)
            try:
                await expect(page.locator("#lost")).to_contain_text("No contact with the daemon", timeout=15_000)
            finally:
                daemon.send_signal(signal.SIGCONT)
            await expect(page.locator("#lost")).to_be_hidden()
            await floor.run("token", "the operator", "--revoke")
            await expect(page.locator("#lost")).to_contain_text("You are signed out")
        daemon.terminate()
        assert await asyncio.wait_for(daemon.wait(), 60) == 0
