import re
import subprocess
import sys
from pathlib import Path

from autotuner.service.metrics import _GAUGES, Metrics
from tests.programs import program

DEPLOY = Path(__file__).parents[2] / "deploy"


def run(*line, **keys):
    done = subprocess.run(line, capture_output=True, text=True, **keys)
    return done.returncode, done.stdout + done.stderr


def test_the_unit_is_valid_and_hardened(tmp_path):
    unit = tmp_path / "autotuner.service"
    text = (DEPLOY / "systemd/autotuner.service").read_text()
    unit.write_text(text.replace("/opt/autotuner/bin/autotuner", sys.executable))
    code, said = run(program("systemd-analyze"), "verify", unit)
    assert (code, "autotuner" in said) == (0, False), said
    code, said = run(program("systemd-analyze"), "security", "--offline=true", "--threshold=15", unit)
    assert code == 0, said


def test_every_alert_fires_when_it_should_and_on_a_metric_that_exists():
    code, said = run(program("promtool"), "test", "rules", "alerts-test.yml", cwd=DEPLOY / "prometheus")
    assert code == 0, said
    rules, tests = ((DEPLOY / "prometheus" / name).read_text() for name in ("alerts.yml", "alerts-test.yml"))
    assert set(re.findall(r"alert: (\w+)", rules)) == set(re.findall(r"alertname: (\w+)", tests))
    exposed = Metrics().exposition({"idle": 1}, {"plc": True}, **dict.fromkeys(_GAUGES, 0)).decode()
    assert set(re.findall(r"autotuner_\w+", rules)) <= set(re.findall(r"^autotuner_\w+", exposed, re.MULTILINE))


def test_the_offline_install_says_what_its_folder_lacks(tmp_path):
    code, said = run(program("sh"), DEPLOY / "install-offline.sh", tmp_path, tmp_path / "prefix")
    assert (code, "pip wheel" in said, list(tmp_path.iterdir())) == (2, True, [])
