"""Follows docs/tutorial.md to the letter, except that the servers take free ports."""

import contextlib
import re
import shlex
import subprocess
import sys
from pathlib import Path

import httpx
import pytest

TUTORIAL = Path(__file__).parents[1] / "docs" / "tutorial.md"
ANY_PORT = {"sim": ["--modbus-port", "0", "--opcua-port", "0"], "serve": ["--listen", "127.0.0.1:0"]}
# The demo needs nothing from the other steps and mostly waits, so it runs beside them.
OWN_TERMINAL = ("demo", "sim", "serve")


class Reader(contextlib.ExitStack):
    def __init__(self, folder):
        super().__init__()
        self.folder, self.processes, self.printed = folder, {}, {}

    def type(self, line):
        program, command, *arguments = shlex.split(line)
        assert program == "autotuner"
        words = [sys.executable, "-m", program, command, *arguments, *ANY_PORT.get(command, ())]
        with (self.folder / f"{command}.log").open("w") as log:
            process = subprocess.Popen(words, cwd=self.folder, stdout=subprocess.PIPE, stderr=log, text=True)
        self.processes[command] = self.enter_context(process)
        self.callback(process.terminate)
        if command not in OWN_TERMINAL:
            self.wait_for(command)

    def wait_for(self, command):
        process = self.processes[command]
        self.printed[command] = process.communicate(timeout=300)[0]
        assert process.returncode == 0, self.printed[command] + self.log(command)

    def log(self, command):
        return (self.folder / f"{command}.log").read_text("utf-8")

    def address_of(self, server):
        found = re.search(r"\w+://\S+", self.processes[server].stdout.readline())
        assert found, self.log(server)
        return found[0]

    def write(self, block):
        """A block that is headed "# FILE" is a whole file. One that is headed "# in FILE" has lines to change."""
        heading, *lines = block.splitlines()
        file = self.folder / heading.split()[-1]
        if heading.startswith("# in "):
            block = file.read_text("utf-8").replace("modbus://127.0.0.1:5020", self.address_of("sim"))
            for line in lines:
                block, changed = re.subn(rf"(?m)^(# )?{line.split()[0]} = .*", line, block)
                assert changed == 1, line
        file.write_text(block, "utf-8")


@pytest.mark.wire
def test_the_tutorial_works_as_it_is_written(tmp_path):
    with Reader(tmp_path) as reader:
        for language, block in re.findall(r"```(\w*)\n(.*?)```", TUTORIAL.read_text("utf-8"), re.DOTALL):
            if language == "toml":
                reader.write(block)
            else:
                for line in block.splitlines():
                    reader.type(line)
        reader.wait_for("demo")
        signed_in = {"Authorization": f"Bearer {reader.printed['token'].strip()}"}
        history = httpx.get(f"{reader.address_of('serve')}/history", headers=signed_in, trust_env=False, timeout=60)

    printed = reader.printed
    assert "new gains written" in printed["demo"]
    assert "Passed" in printed["check"]
    assert "warning" not in printed["check"]
    assert "On the true plant the tune is good" in printed["bench"]
    runs = [line.split() for line in printed["runs"].splitlines()[1:]]
    assert [run[3] for run in runs] == ["rolled_back", "applied", "proposed"]
    assert all(run[0] in history.text for run in runs)
    assert all((tmp_path / name).exists() for name in ("autotuner-demo/report.html", "rehearsal.html", "TIC101.html"))
    proposed, restored = map(float, re.findall(r"TIC101 kp = (\S+)", reader.log("sim")))
    assert (proposed, restored) == (pytest.approx(float(runs[-1][4]), rel=1e-3), 0.3)
