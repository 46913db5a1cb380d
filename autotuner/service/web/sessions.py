"""Signing in to the console with a token, and out again."""

import asyncio
from typing import Annotated

from fastapi import APIRouter, Body, Request, Response

from autotuner.service.web.context import TheCaller, TheDaemon
from autotuner.service.web.gate import Doorkeeper, require_own_page, unknown_caller

router = APIRouter()


@router.post("/login")
async def sign_in(
    token: Annotated[str, Body(embed=True, max_length=200)], request: Request, daemon: TheDaemon
) -> Response:
    require_own_page(request)
    doorkeeper: Doorkeeper = request.app.state.doorkeeper
    caller = await doorkeeper.check_token(request, token.strip())
    if caller is None:
        return unknown_caller("That token is not known, or it has expired or been revoked.")
    seconds = daemon.site.config.server.session_hours * 3600
    await daemon.operations.record(caller, "sign in")
    session = await asyncio.to_thread(daemon.keyring.open_session, caller, seconds)
    response, secure = Response(status_code=204), request.scope["scheme"] == "https"
    response.set_cookie(doorkeeper.cookie, session, round(seconds), httponly=True, samesite="strict", secure=secure)
    return response


@router.post("/logout")
async def sign_out(request: Request, daemon: TheDaemon, caller: TheCaller) -> Response:
    cookie = request.app.state.doorkeeper.cookie
    await asyncio.to_thread(daemon.keyring.close_session, request.cookies.get(cookie, ""))
    await daemon.operations.record(caller, "sign out")
    response = Response(status_code=204)
    response.delete_cookie(cookie)
    return response
