import re
import time
from types import SimpleNamespace

import pytest

from autotuner.service import access
from autotuner.service.web.gate import MAX_BODY
from tests.service.control_room import ControlRoom, simulated


def clock_ahead(monkeypatch, seconds):
    later = SimpleNamespace(time=lambda: time.time() + seconds, monotonic=lambda: time.monotonic() + seconds)
    monkeypatch.setattr(access, "time", later)


async def signed_in(room, role="operator"):
    browser = room.client()
    assert (await browser.post("/login", json={"token": room.tokens[role]})).status_code == 204
    return browser, {"X-CSRF-Token": re.search(r'data-csrf="(\w+)"', (await browser.get("/")).text)[1]}


@simulated
async def test_everything_but_health_and_metrics_wants_a_token(tmp_path):
    async with ControlRoom(tmp_path) as room:
        stranger, paths = room.client(), (await room.get("/openapi.json"))["paths"]
        routes = [(method, re.sub(r"\{\w+\}", "TIC101", path)) for path in paths for method in paths[path]]
        assert len(routes) > 20
        for method, path in [*routes, ("get", "/api/v1/openapi.json"), ("put", "/api/v1/nothing"), ("get", "/api/v1")]:
            answer = await stranger.request(method, path, content=b"{not json" if method != "get" else None)
            assert answer.status_code == (200 if path in ("/healthz", "/metrics") else 401), path
        assert "TIC101" not in (await stranger.get("/metrics")).text
        assert (await stranger.get("/loop?name=a%2Fb")).headers["location"] == "/login?next=%2Floop%3Fname%3Da%252Fb"
    assert room.written() == []


@simulated
async def test_each_role_may_do_its_own_and_no_more(tmp_path):
    async with ControlRoom(tmp_path) as room:
        run = await room.start()
        await room.ended(run)
        writes = len(room.written())
        paths = (await room.get("/openapi.json", role="viewer"))["paths"]
        for path in (path for path in paths if "post" in paths[path]):
            url = path.format(name="TIC101", run=run, task="fit").removeprefix("/api/v1")
            await room.post(url, {"goal": {}} if "redesign" in path else None, role="viewer", expect=403)
        for path, body in [
            ("/loops/TIC101/runs", {"method": "pll"}),
            ("/loops/TIC101/runs", {"apply": True}),
            (f"/runs/{run}/apply", {"force": True}),
            (f"/runs/{run}/redesign", {"goal": {"ms": 3}}),
            (f"/runs/{run}/redesign", {"goal": {"gm": 1.5}}),
            ("/reload", None),
        ]:
            assert "engineer role" in (await room.post(path, body, expect=403))["detail"]
        assert ("the viewer", "denied") in room.deeds()
        assert (len(room.written()), room.daemon.dispatcher.jobs) == (writes, {})


@simulated
async def test_no_secret_is_stored_and_revoking_or_expiry_ends_access(tmp_path, monkeypatch):
    async with ControlRoom(tmp_path) as room:
        (browser, _), (other, _) = await signed_in(room), await signed_in(room, "viewer")
        stored = b"".join(file.read_bytes() for file in (tmp_path / "state").glob("runs.sqlite*"))
        assert b"the operator" in stored
        assert not any(secret.encode() in stored for secret in (*room.tokens.values(), *browser.cookies.values()))
        room.daemon.keyring.revoke("the operator")
        await room.get("/loops", expect=401)
        assert (await browser.get("/api/v1/loops")).status_code == 401
        room.tokens["brief"] = room.daemon.keyring.issue("brief", "viewer", 60)
        await room.get("/loops", role="brief")
        assert (await other.get("/api/v1/loops")).status_code == 200
        clock_ahead(monkeypatch, 17 * 3600)
        await room.get("/loops", role="brief", expect=401)
        assert (await other.get("/api/v1/loops")).status_code == 401


@simulated
async def test_a_session_acts_only_from_our_own_page_and_ends_at_sign_out(tmp_path):
    async with ControlRoom(tmp_path) as room:
        cookie = (await room.client().post("/login", json={"token": room.tokens["viewer"]})).headers["set-cookie"]
        assert {"httponly", "samesite=strict"} <= set(cookie.lower().split("; "))
        (browser, proof), (_, another) = await signed_in(room), await signed_in(room)
        for headers in ({}, another, proof | {"Origin": "http://console:81"}, proof | {"Sec-Fetch-Site": "same-site"}):
            assert (await browser.post("/api/v1/loops/TIC101/runs", headers=headers)).status_code == 403
        login = await room.client().post("/login", json={"token": room.tokens["viewer"]}, headers={"Origin": "null"})
        assert login.status_code == 403
        assert room.daemon.dispatcher.jobs == {}
        assert (await browser.post("/api/v1/abort", headers=proof | {"Origin": "http://console"})).status_code == 202
        kept = room.client()
        kept.cookies = browser.cookies
        await browser.post("/logout", headers=proof)
        assert (await kept.get("/api/v1/loops")).status_code == 401


@simulated
async def test_wrong_tokens_shut_an_address_out_but_not_those_who_are_in(tmp_path, monkeypatch):
    async with ControlRoom(tmp_path) as room:
        browser, proof = await signed_in(room)
        tries = [await room.client().post("/login", json={"token": "mistyped"}) for _ in range(12)]
        assert [answer.status_code for answer in tries] == [401] * 10 + [429] * 2
        assert room.deeds().count(("unknown", "failed login")) == 10
        await room.get("/loops", role="engineer", expect=429)
        await room.post("/abort")
        assert (await browser.post("/api/v1/abort", headers=proof)).status_code == 202
        assert (await room.client("engineer", "10.0.0.2").get("/api/v1/loops")).status_code == 200
        clock_ahead(monkeypatch, 61)
        await room.get("/loops", role="engineer")


@simulated
async def test_bad_bodies_get_a_sentence_and_start_nothing(tmp_path):
    async def endless():
        while True:
            yield b" " * 4096

    async with ControlRoom(tmp_path) as room:
        client = room.client("engineer")
        for body, status in [
            (b" " * (MAX_BODY + 1), 413),
            (endless(), 413),
            (b"[" * 30_000, 400),
            (b"{", 422),
            (b'{"aply": true}', 422),
            (b'{"apply": "no"}', 422),
            (b'{"method": NaN}', 422),
            (b'{"method": "\\ud800"}', 422),
            (b'{"method": "rellay"}', 422),
            (b'{"options": {"phase": 1}}', 422),
        ]:
            headers = {"Content-Type": "application/json"}
            answer = await client.post("/api/v1/loops/TIC101/runs", content=body, headers=headers)
            assert (answer.status_code, type(answer.json()["detail"])) == (status, str), body
        assert (await room.client().post("/login", content=endless())).status_code == 413
        await room.post("/loops/TIC999/runs", expect=404)
        assert room.daemon.dispatcher.jobs == {}


@pytest.mark.parametrize("name", ["", " padded", "two\nlines", "x" * 81])
def test_a_token_needs_a_plain_name(name):
    with pytest.raises(ValueError, match="no name for a token"):
        access.Keyring(None).issue(name, "viewer")


@simulated
async def test_a_method_that_writes_trial_gains_takes_an_engineer_even_as_the_loops_own(tmp_path):
    async with ControlRoom(tmp_path, {"TIC101": {"tuner": {"method": "ift"}}}) as room:
        for asked in (None, {"method": "cpc"}):
            assert "trial gains" in (await room.post("/loops/TIC101/runs", asked, expect=403))["detail"]
        run = await room.start(role="engineer")
        await room.post("/abort")
        assert (await room.ended(run))["method"] == "ift"
