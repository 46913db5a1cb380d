"""The commands' way to a running daemon."""

import contextlib
import secrets
import ssl
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import httpx

from autotuner.errors import InputError, NeedsAttention, Refusal
from autotuner.runs.database import FILE_NAME, Database
from autotuner.service.access import Keyring, local_user
from autotuner.service.presence import Presence

LONGEST_COMMAND = 7 * 86_400.0


class Client:
    def __init__(self, http: httpx.Client, database: Database) -> None:
        self._http, self._database = http, database

    def has_ended(self, run: str) -> bool:
        """As the store has it, so that it can be told without the daemon."""
        return bool(self._database.query("SELECT 1 FROM runs WHERE id = ? AND status != 'running'", run))

    def ask(self, method: str, path: str, **request: Any) -> Any:
        """The answer's JSON. The daemon's refusals become the errors that the command would have raised itself."""
        try:
            answer = self._http.request(method, f"/api/v1{path}", **request)
        except httpx.HTTPError as error:
            raise NeedsAttention(
                f"The daemon at {self._http.base_url} does not answer ({error}). See its log."
            ) from None
        if answer.is_success:
            return answer.json()
        kind = {400: InputError, 404: InputError, 422: InputError, 503: NeedsAttention}.get(answer.status_code, Refusal)
        if answer.headers.get("content-type") != "application/json":
            raise NeedsAttention(f"The daemon failed (HTTP {answer.status_code}). Its log says why.")
        raise kind(answer.json()["detail"])


@contextlib.contextmanager
def connected(state_dir: Path, daemon: Presence) -> Iterator[Client]:
    """Whoever can write to the store could make any token. So the command makes one, for as long as it runs."""
    # The daemon is known by its very certificate, whose names need not include the address that it has locally.
    verify = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    verify.check_hostname = False
    verify.verify_flags |= ssl.VERIFY_X509_PARTIAL_CHAIN
    try:
        if daemon.certificate:
            verify.load_verify_locations(daemon.certificate)
    except OSError as error:
        raise InputError(f"The daemon's certificate {daemon.certificate} cannot be read ({error.strerror}).") from None
    with contextlib.closing(Database(state_dir / FILE_NAME)) as database:
        keyring, name = Keyring(database), f"{local_user()} (command {secrets.token_hex(3)})"
        headers = {"Authorization": f"Bearer {keyring.issue(name, 'engineer', LONGEST_COMMAND)}"}
        try:
            with httpx.Client(base_url=daemon.url, headers=headers, verify=verify, timeout=60, trust_env=False) as http:
                yield Client(http, database)
        finally:
            with contextlib.suppress(Refusal):
                keyring.revoke(name)
