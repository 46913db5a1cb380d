"""Who may do what: tokens, the console's sessions, and the limit on failed logins."""

import contextlib
import getpass
import hashlib
import os
import secrets
import sqlite3
import time
from collections import OrderedDict, deque
from dataclasses import dataclass
from typing import Literal, get_args

from autotuner.errors import InputError
from autotuner.mistakes import quoted, suggest
from autotuner.runs.database import Database
from autotuner.service.denials import Forbidden

Role = Literal["viewer", "operator", "engineer"]
ROLES: tuple[Role, ...] = get_args(Role)
MAX_NAME = 80
SESSIONS_A_TOKEN = 50
FAILURES, WINDOW = 10, 60.0
ADDRESSES = 4096


@dataclass(frozen=True)
class Caller:
    name: str
    role: Role
    origin: str = ""
    """A network address, or the DCS connection that a request came through."""

    def may(self, role: Role) -> bool:
        return ROLES.index(self.role) >= ROLES.index(role)

    def require(self, role: Role, deed: str) -> None:
        if not self.may(role):
            raise Forbidden(f"{deed} takes the {role} role, and {self.name} has the {self.role} role.")


@dataclass(frozen=True)
class Token:
    name: str
    role: Role
    created: float
    expires: float | None


def local_user() -> str:
    """Who is running a command, for the audit trail."""
    with contextlib.suppress(OSError, KeyError):
        name = (os.environ.get("SUDO_USER") or getpass.getuser()).strip()
        if name and name.isprintable():
            return name[:40]
    return "somebody"


def digest(secret: str) -> str:
    """A secret holds 256 random bits, so a slow hash would add nothing."""
    return hashlib.sha256(secret.encode(errors="replace")).hexdigest()


class Keyring:
    """Looked up in the store on every request, so that a revoked token stops working at once."""

    def __init__(self, database: Database) -> None:
        self._database = database

    def issue(self, name: str, role: str, seconds: float | None = None) -> str:
        """The new token. It cannot be had again."""
        if role not in ROLES:
            raise InputError(f"There is no role {quoted(role)}.{suggest(role, ROLES)}")
        if not (name == name.strip() and 0 < len(name) <= MAX_NAME and name.isprintable()):
            raise InputError(f"{quoted(name)} is no name for a token. Use 1 to {MAX_NAME} printable characters.")
        secret, now = f"at_{secrets.token_urlsafe(32)}", time.time()
        with self._database.transaction() as db:
            db.execute("DELETE FROM tokens WHERE expires < ?", (now,))
            row = (name, role, digest(secret), now, None if seconds is None else now + seconds)
            try:
                db.execute("INSERT INTO tokens VALUES (?, ?, ?, ?, ?)", row)
            except sqlite3.IntegrityError:
                raise InputError(f"{quoted(name)} has a token already. Revoke it, or choose another name.") from None
        return secret

    def revoke(self, name: str) -> bool:
        with self._database.transaction() as db:
            return db.execute("DELETE FROM tokens WHERE name = ?", (name,)).rowcount > 0

    def tokens(self) -> list[Token]:
        sql = "SELECT name, role, created, expires FROM tokens WHERE ifnull(expires, 1e18) > ? ORDER BY name"
        return [Token(*row) for row in self._database.query(sql, time.time())]

    def bearer(self, token: str, origin: str) -> Caller | None:
        sql = "SELECT name, role FROM tokens WHERE digest = ? AND ifnull(expires, 1e18) > ?"
        rows = self._database.query(sql, digest(token), time.time())
        return Caller(rows[0][0], rows[0][1], origin) if rows else None

    def open_session(self, caller: Caller, seconds: float) -> str:
        secret, now = secrets.token_urlsafe(32), time.time()
        with self._database.transaction() as db:
            db.execute("INSERT INTO sessions VALUES (?, ?, ?)", (digest(secret), caller.name, now + seconds))
            db.execute(
                "DELETE FROM sessions WHERE expires < ?1 OR (name = ?2 AND rowid NOT IN "
                "(SELECT rowid FROM sessions WHERE name = ?2 ORDER BY rowid DESC LIMIT ?3))",
                (now, caller.name, SESSIONS_A_TOKEN),
            )
        return secret

    def session(self, secret: str, origin: str) -> Caller | None:
        rows = self._database.query(
            "SELECT name, role FROM sessions JOIN tokens USING (name) "
            "WHERE sessions.digest = ?1 AND sessions.expires > ?2 AND ifnull(tokens.expires, 1e18) > ?2",
            digest(secret),
            time.time(),
        )
        return Caller(rows[0][0], rows[0][1], origin) if rows else None

    def close_session(self, secret: str) -> None:
        with self._database.transaction() as db:
            db.execute("DELETE FROM sessions WHERE digest = ?", (digest(secret),))


class Throttle:
    """Shuts an address out after too many wrong tokens. Who is in already stays in, and so can still abort a run."""

    def __init__(self) -> None:
        self._failures: OrderedDict[str, deque[float]] = OrderedDict()
        self._admitted: OrderedDict[tuple[str, str], None] = OrderedDict()

    def shuts_out(self, address: str, token: str) -> bool:
        failures = self._failures.get(address, ())
        recent = len(failures) == FAILURES and time.monotonic() - next(iter(failures)) < WINDOW
        return recent and (address, digest(token)) not in self._admitted

    def fail(self, address: str, token: str) -> None:
        self._admitted.pop((address, digest(token)), None)
        self._failures.setdefault(address, deque(maxlen=FAILURES)).append(time.monotonic())
        if len(self._failures) > ADDRESSES:
            self._failures.popitem(last=False)

    def admit(self, address: str, token: str) -> None:
        self._admitted[address, digest(token)] = None
        self._admitted.move_to_end((address, digest(token)))
        if len(self._admitted) > ADDRESSES:
            self._admitted.popitem(last=False)
