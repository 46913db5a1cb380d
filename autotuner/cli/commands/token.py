"""autotuner token: make, list and revoke the tokens that open the console and the API."""

import json
from typing import Annotated

import typer

from autotuner.cli.options import AsJson, ConfigFile
from autotuner.errors import InputError

PANEL = "Run as a service"


def command(
    config: ConfigFile,
    name: Annotated[
        str | None, typer.Argument(help="Whose it is, for the audit trail. Left out, the tokens are listed.")
    ] = None,
    role: Annotated[
        str, typer.Option(help="viewer watches, operator tunes and applies, engineer may do all.")
    ] = "viewer",
    days: Annotated[float | None, typer.Option(help="Let it expire after so many days.", show_default=False)] = None,
    revoke: Annotated[bool, typer.Option("--revoke", help="End this token and its sessions, at once.")] = False,
    as_json: AsJson = False,
) -> None:
    """Make a token for the console and the API. It is printed once, and only its hash is stored.

    Example: autotuner token plant.toml shift-a --role operator
    """
    from contextlib import closing
    from dataclasses import asdict
    from datetime import UTC, datetime

    from autotuner.loop.config.file import load_config
    from autotuner.mistakes import quoted, suggest
    from autotuner.runs.database import FILE_NAME, Database
    from autotuner.service.access import Caller, Keyring, local_user
    from autotuner.service.audit import AuditTrail

    if days is not None and not 0 < days <= 36_500:
        raise InputError("--days takes a number above 0, up to 36500. Leave it out for a token that does not expire.")
    if revoke and name is None:
        raise InputError("--revoke needs the token's name. `autotuner token CONFIG` lists them.")
    with closing(Database(load_config(config).state_dir / FILE_NAME)) as database:
        keyring, audit, caller = (
            Keyring(database),
            AuditTrail(database),
            Caller(local_user(), "engineer", "command line"),
        )
        if name is None and as_json:
            typer.echo(json.dumps([asdict(token) for token in keyring.tokens()]))
        elif name is None:
            lines = [
                f"{token.role:<9} made {datetime.fromtimestamp(token.created, UTC):%Y-%m-%d}  "
                + (f"until {datetime.fromtimestamp(token.expires, UTC):%Y-%m-%d}" if token.expires else " " * 16)
                + f"  {token.name}"
                for token in keyring.tokens()
            ]
            typer.echo("\n".join(lines) or "There is no token. Give a NAME and a --role to make one.")
        elif revoke:
            if not keyring.revoke(name):
                raise InputError(f"{quoted(name)} has no token.{suggest(name, (t.name for t in keyring.tokens()))}")
            audit.record(caller, "revoke token", detail=name)
            typer.echo(json.dumps({"revoked": name}) if as_json else f"The token of {name} is revoked.")
        else:
            secret = keyring.issue(name, role, days and days * 86_400)
            audit.record(caller, "make token", detail=f"{name}, {role}")
            typer.echo(json.dumps({"name": name, "role": role, "token": secret}) if as_json else secret)
            typer.echo(f"That is the {role} token of {name}. Keep it now: it cannot be shown again.", err=True)
