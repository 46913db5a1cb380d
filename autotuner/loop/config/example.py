"""The commented configuration that `autotuner init` writes."""

import textwrap

from autotuner.loop.dialect.definition import Dialect, Modes

LOOP = "TIC101"

_MODBUS = """\
url = "modbus://127.0.0.1:5020"  # or modbus-rtu:///dev/ttyUSB0, modbus-rtu://COM3, modbus-rtu+tcp://HOST:PORT
unit = 1
byte_order = "ABCD"              # or CDAB, BADC, DCBA; `autotuner check` notices a wrong one"""
_OPCUA = """\
url = "opc.tcp://127.0.0.1:4840"
# security = "Basic256Sha256"    # sign and encrypt
# server_fingerprint = "..."     # of the server's certificate; `autotuner check` shows it
# username = "tuner"
# password_env = "PLC_PASSWORD"  # the variable that holds the password"""
_MODBUS_TAGS = """\
# TABLE:ADDRESS:TYPE with the address on the wire, so a manual's 40001 is hr:0. Also "ir:7:i16*0.1", "coil:5"."""
_OPCUA_TAGS = "# Node ids. `autotuner browse` finds them."
_TEMPLATE = """\
# Times are in seconds. PV and OP are in the units of their tags.

state_dir = "state"              # runs and reports are kept here, relative to this file

[connections.plc]
{connection}

[loops.{loop}]
connection = "plc"
scan = 0.5                       # how often the PLC runs its PID block
pv_range = [0, 100]              # as scaled in the block
op_range = [0, 100]
inject = "output"                # the test runs in manual; "setpoint" keeps the loop in automatic

{about}
dialect = "{dialect}"
modes = {{ manual = {modes.manual}, auto = {modes.auto} }}  # what the mode tags hold

[loops.{loop}.tags]
{notation}
{tags}

[loops.{loop}.limits]            # from the values at the start; the test stops rather than pass them
pv_deviation = 3                 # how far PV may move
op_step = 10                     # how far OP may move
duration = 3600                  # the longest run

[loops.{loop}.goal]
structure = "pid"                # or "pi"
ms = 1.4                         # peak sensitivity: 1.25 is robust, 1.7 is fast
# op_noise = 1                   # largest standard deviation of OP that sensor noise may cause

# Loops that act on each other are tuned together, with all of them closed: `autotuner tune CONFIG NAME`.
# Add a [loops.NAME] table for each of them, and a table such as one of these:
#   [cascades.REACTOR]
#   outer = "{loop}"
#   inner = "FIC101"             # if cascade is a mode of its block, add it: modes = {{ ..., cascade = 2 }}
#
#   [groups.COLUMN]
#   loops = ["{loop}", "TIC102"] # 2 to 8
#   goal = {{ ms = 1.6 }}          # optional, and laid over each loop's own

[server]                         # for `autotuner serve`
listen = "127.0.0.1:8080"
"""


def example(dialect: Dialect, *, opcua: bool) -> str:
    about = f"{dialect.title}. {dialect.checked} `autotuner convert --list` shows the other dialects."
    return _TEMPLATE.format(
        connection=_OPCUA if opcua else _MODBUS,
        loop=LOOP,
        about=textwrap.fill(about, 112, initial_indent="# ", subsequent_indent="# "),
        dialect=dialect.name,
        modes=dialect.modes or Modes(manual=0, auto=1),
        notation=_OPCUA_TAGS if opcua else _MODBUS_TAGS,
        tags=_tags(dialect, opcua),
    )


def _tags(dialect: Dialect, opcua: bool) -> str:
    pulse, request = dialect.mode_change == "pulse", dialect.mode_change == "request"
    gains = {role: f"{dialect.label(role)}, in {dialect.unit(role)}" for role in ("kp", "ti", "td")}
    # Role, Modbus type, meaning, and whether it is in use (True), offered in a comment (False) or left out (None).
    rows = (
        ("pv", "f32", "the measurement", True),
        ("sp", "f32", "the setpoint", True),
        ("op", "f32", "the controller's output", True),
        ("kp", "f32", gains["kp"], True),
        ("ti", "i32" if dialect.time_unit == "ms" else "f32", gains["ti"], True),
        ("td", "i32" if dialect.time_unit == "ms" else "f32", gains["td"] + "; leave it out for a PI block", True),
        ("mode", "u16", "written to change the mode", None if request else True),
        ("mode_pulse", "u16", "a rising edge makes the block take the mode", pulse or None),
        ("request_manual", "u16", "asks for manual", request or None),
        ("request_auto", "u16", "asks for automatic", request or None),
        ("actual_mode", "u16", "the mode that the block is really in", "actual_mode" in dialect.needs),
        ("manual_op", "f32", "the output in manual, where that is a tag of its own", "manual_op" in dialect.needs),
        ("action", "u16", f"{dialect.action_positive} if PV rises with OP", dialect.action == "switch" or None),
        ("form", "u16", f"the form bit, {dialect.form_value} here", dialect.form_value is not None or None),
        ("heartbeat", "u16", "for a watchdog in the PLC that restores the loop if the link is lost", False),
        ("permissive", "u16", "a test may only run while this is not 0", False),
    )
    lines, address = [], 0
    for role, kind, meaning, used in rows:
        if used is not None:
            tag = f"ns=2;s={LOOP}.{role.upper()}" if opcua else f"hr:{address}:{kind}"
            entry = f'{"" if used else "# "}{role} = "{tag}"'
            lines.append(f"{entry:<{48 if opcua else 32}} # {meaning}")
            address += 1 if kind == "u16" else 2
    return "\n".join(lines)
