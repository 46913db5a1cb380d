"""The wheel, installed outside the checkout, read-only, and run by an ordinary user who has no home folder."""

import json
import os
import re
import shutil
import subprocess
import sys
import sysconfig
import tempfile
from collections import Counter
from pathlib import Path

import httpx
import pytest

from tests.programs import missing

ROOT = Path(__file__).parents[1]
PACKAGES = ("autotuner", "drivers", "sim")
NOBODY = 65534
PAGES = ("/login", "/", "/loop?name=PIC101", "/history", "/audit", "/file", "/system")

pytestmark = [pytest.mark.wire, pytest.mark.skipif(sys.platform == "win32", reason="it relies on POSIX permissions")]


def files_of(folder):
    found = (path for package in PACKAGES for path in (folder / package).rglob("*"))
    return {path.relative_to(folder) for path in found if path.is_file() and "__pycache__" not in path.parts}


class Installation:
    """Its dependencies are those of the environment that runs the tests."""

    def __init__(self, folder):
        self.site, self.work = folder / "site", folder / "work"
        self.work.mkdir()
        self.work.chmod(0o777)
        variables = {
            "PYTHONPATH": os.pathsep.join([str(self.site), sysconfig.get_path("purelib")]),
            "HOME": str(self.site),
            "TMPDIR": str(self.work),
            "PYTHONIOENCODING": "cp1252",
            "OPENBLAS_NUM_THREADS": "1",
            "NUMBA_DEBUG_CACHE": "1",
        }
        user = {"user": NOBODY, "group": NOBODY, "extra_groups": []} if os.getuid() == 0 else {}
        self.as_user = {"cwd": self.work, "env": variables, "encoding": "cp1252", **user}
        self.python = self._reachable_python()
        self.command = [self.python, self.site / "bin" / "autotuner"]

    def _reachable_python(self):
        """Root's own Python may be in a closed folder. The system's will do, if it is of the same version."""
        for python in filter(
            None, (sys.executable, shutil.which(f"python3.{sys.version_info.minor}", path=os.defpath))
        ):
            try:
                subprocess.run([python, "-c", "import typer"], check=True, capture_output=True, **self.as_user)
            except (PermissionError, subprocess.CalledProcessError):
                continue
            return python
        return missing("a Python environment that an unprivileged user can read")

    def run(self, *words):
        done = subprocess.run(words, capture_output=True, timeout=600, check=False, **self.as_user)
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout


@pytest.fixture(scope="module")
def installed():
    with tempfile.TemporaryDirectory() as name:  # pytest's own folders are closed to other users
        folder = Path(name).resolve()
        folder.chmod(0o755)
        # Built from a copy, because setuptools would trust the list of files that an earlier build left behind.
        for file in (*files_of(ROOT), "pyproject.toml", "README.md"):
            (folder / "source" / file).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(ROOT / file, folder / "source" / file)
        build = [sys.executable, "-m", "build", "--wheel", "--no-isolation", "--outdir", folder, folder / "source"]
        subprocess.run(build, check=True)
        install = [sys.executable, "-m", "pip", "install", "--no-deps", "--no-index", "--target", folder / "site"]
        subprocess.run([*install, *folder.glob("*.whl")], check=True)
        for path in (folder / "site", *(folder / "site").rglob("*")):
            path.chmod(0o555 if path.is_dir() else 0o444)
        yield Installation(folder)


def test_the_wheel_holds_every_file_of_the_packages(installed):
    assert files_of(installed.site) == files_of(installed.site.with_name("source"))
    where = "import autotuner, os; print(autotuner.__path__[0], os.access(autotuner.__path__[0], os.W_OK))"
    assert installed.run(installed.python, "-c", where) == f"{installed.site / 'autotuner'} False\n"


def test_the_demo_a_bench_and_the_console_work_and_no_kernel_is_compiled_twice(installed):
    demo = installed.run(*installed.command, "demo")
    assert "new gains written" in demo
    assert (installed.work / "autotuner-demo" / "report.html").stat().st_size > 1e6  # with its plots' library

    plant = json.loads((ROOT / "autotuner/cli/bench/standard.json").read_text("utf-8"))[10]["id"]
    bench = installed.run(*installed.command, "bench", "standard", "--only", plant)
    assert "On the true plant the tune is good" in bench

    # The demo's PLC has gone, but its run is there to be shown.
    token = installed.run(*installed.command, "token", "autotuner-demo/demo.toml", "guest").strip()
    serve = [*installed.command, "serve", "autotuner-demo/demo.toml", "--listen", "127.0.0.1:0"]
    with subprocess.Popen(serve, stdout=subprocess.PIPE, **installed.as_user) as daemon:
        try:
            url = next(line for line in daemon.stdout if "http://" in line).split()[-1]
            look_through_the_console(url, token, run=re.search(r"\(run (\S+)\)", demo)[1])
        finally:
            daemon.terminate()
            served = daemon.stdout.read()
    assert daemon.returncode == 0

    assert "data loaded from" in served
    compiled = re.findall(r"data saved to '(.*)'", demo + bench + served)
    assert max(Counter(compiled).values()) == 1
    assert all(Path(file).is_relative_to(installed.work) for file in compiled)


def look_through_the_console(url, token, run):
    headers = {"Authorization": f"Bearer {token}"}
    with httpx.Client(base_url=url, headers=headers, trust_env=False, timeout=300) as browser:
        pages = [browser.get(page).raise_for_status().text for page in (*PAGES, f"/runs/{run}")]
        assets = {asset for page in pages for asset in re.findall(r'"(/static/[^"]+\.\w+)"', page)}
        assert {Path(asset).suffix for asset in assets} == {".css", ".js", ".svg"}
        assert all(browser.get(asset).raise_for_status().content for asset in assets)
        assert run in browser.get(f"/api/v1/runs/{run}/report").raise_for_status().text
