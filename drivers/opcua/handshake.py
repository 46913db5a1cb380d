"""From settings to a connected client, or to a sentence that says what stands in the way."""

import asyncio
import logging
import os
from typing import Any

from asyncua import ua
from asyncua.client.client import Client
from asyncua.crypto import security_policies, uacrypto
from asyncua.ua.uaerrors import UaStatusCodeError

from drivers.link import LinkDown
from drivers.opcua.certificates import own_identity, read_small_file, trusted_certificate
from drivers.settings import ConnectionSettings
from drivers.sockets import sever, why_unreachable

logging.getLogger("asyncua").addHandler(logging.NullHandler())

_FAREWELL = 0.5
_LOGIN_REFUSED = ("BadUserAccessDenied", "BadIdentityTokenInvalid", "BadIdentityTokenRejected")


class PlantClient(Client):
    """asyncua's client with its risky defaults changed. It is used for one connection and never reconnects."""

    def __init__(self, settings: ConnectionSettings) -> None:
        # The health probe's interval is also its timeout, and it keeps an idle session alive.
        super().__init__(str(settings.endpoint), settings.connect_timeout, max(settings.timeout, 4.0))
        self.name = self.description = "autotuner"
        self.session_timeout = int(1000 * max(30.0, 4 * settings.timeout))  # Frees a scarce session after a crash.
        self._allow_plain_password = settings.allow_plain_password
        self._transport: asyncio.Transport | None = None

    async def connect_socket(self) -> None:
        await super().connect_socket()
        self._transport = self.uaclient.protocol.transport if self.uaclient.protocol else None

    async def activate_session(
        self, username: str | None = None, password: str | None = None, certificate: Any = None
    ) -> ua.ActivateSessionResult:
        token_policy = self.server_policy(ua.UserTokenType.UserName).SecurityPolicyUri
        encrypted = self.security_policy.Mode == ua.MessageSecurityMode.SignAndEncrypt
        plain = not encrypted and token_policy == security_policies.SecurityPolicyNone.URI
        if username and plain and not self._allow_plain_password:
            raise LinkDown(
                f"{self.server_url.geturl()} wants the password in plain text. "
                'Set security = "Basic256Sha256", or accept the risk with allow_plain_password = true.'
            )
        return await super().activate_session(username, password, certificate)

    async def hang_up(self) -> None:
        """Give the session back if the server still listens, and leave no socket or task either way."""
        timer = asyncio.get_running_loop().call_later(_FAREWELL, self._sever)
        try:
            await self.disconnect()
        finally:
            timer.cancel()
            self._sever()
        await asyncio.sleep(0)  # Lets the transport release its socket.

    def _sever(self) -> None:
        if self._transport:
            sever(self._transport)


async def open_client(settings: ConnectionSettings) -> PlantClient:
    client = PlantClient(settings)
    offered = False
    try:
        if settings.username:
            client.set_user(settings.username)
            client.set_password(_password(settings))
        endpoint = _choose_endpoint(await client.connect_and_get_server_endpoints(), settings)
        offered = True
        if settings.security != "None":
            await _secure(client, endpoint, settings)
        await client.connect()
    except BaseException as error:
        await client.hang_up()
        if isinstance(error, LinkDown) or not isinstance(error, Exception):
            raise
        raise LinkDown(f"Cannot reach {settings.endpoint}: {_explain(error, settings, offered)}.") from None
    if client.uaclient.protocol:
        client.uaclient.protocol.timeout = settings.timeout
    return client


def _password(settings: ConnectionSettings) -> str:
    if settings.password_file:
        try:
            password = read_small_file(settings.password_file).partition(b"\n")[0].rstrip(b"\r").decode()
        except UnicodeError:
            raise LinkDown(f"{settings.password_file} is not UTF-8 text. Save it again as UTF-8.") from None
    else:
        password = os.environ.get(settings.password_env or "", "")
    if not password:
        source = settings.password_file or f"the environment variable {settings.password_env}"
        raise LinkDown(f"There is no password for {settings.username!r}. Put it in {source}.")
    return password


def _choose_endpoint(endpoints: list[ua.EndpointDescription], settings: ConnectionSettings) -> ua.EndpointDescription:
    def spelling(policy: str, mode: str) -> str:
        return f'security = "{policy}"' + (
            ' with security_mode = "Sign"' if policy != "None" and mode == "Sign" else ""
        )

    offers = {
        spelling((found.SecurityPolicyUri or "").rpartition("#")[2].replace("_", ""), found.SecurityMode.name): found
        for found in endpoints
        if (found.EndpointUrl or "").startswith("opc.tcp")
    }
    wanted = spelling(settings.security, settings.security_mode)
    if wanted not in offers:
        raise LinkDown(f"{settings.endpoint} does not offer {wanted}. It offers: {'; '.join(offers) or 'nothing'}.")
    logins = {token.TokenType for token in offers[wanted].UserIdentityTokens or ()}
    if not settings.username and logins and ua.UserTokenType.Anonymous not in logins:
        raise LinkDown(f"{settings.endpoint} wants a login. Set username, and password_env or password_file.")
    return offers[wanted]


async def _secure(client: Client, endpoint: ua.EndpointDescription, settings: ConnectionSettings) -> None:
    if not (settings.certificate and settings.private_key):
        raise LinkDown(f"There is no client certificate for {settings.endpoint}. Set certificate and private_key.")
    # Ours comes first, so that one visit to the server's trust list can settle both directions.
    ours = await asyncio.to_thread(own_identity, settings.certificate, settings.private_key)
    theirs = await asyncio.to_thread(trusted_certificate, endpoint.ServerCertificate or b"", settings)
    client.application_uri = ours.uri
    await client.set_security(
        getattr(security_policies, f"SecurityPolicy{settings.security}"),
        uacrypto.CertProperties(ours.certificate, "der"),
        uacrypto.CertProperties(ours.private_key, "der"),
        server_certificate=uacrypto.CertProperties(theirs, "der"),
        mode=ua.MessageSecurityMode[settings.security_mode],
    )


def _explain(error: Exception, settings: ConnectionSettings, offered: bool) -> str:
    status = ua.StatusCode(error.code).name if isinstance(error, UaStatusCodeError) else ""
    if status in _LOGIN_REFUSED:
        return f"it refused the login ({status}). Check username and the password"
    if status == "BadTooManySessions":
        return "it has no session to spare (BadTooManySessions). Close another client, or wait for one to expire"
    # Many servers refuse an unknown client by hanging up or by saying nothing.
    if offered and settings.security != "None" and (not status or "Certificate" in status or "Security" in status):
        return (
            f"it did not accept the secure connection ({status or type(error).__name__}). Add our certificate, "
            f"{settings.certificate}, to the server's trusted clients, and check the server's clock"
        )
    if isinstance(error, OSError):
        return why_unreachable(error)
    return f"the handshake failed ({status or repr(error)}). Check that this is an OPC UA server, and read its log"
