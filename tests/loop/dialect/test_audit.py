from dataclasses import replace

import numpy as np
import pytest

from autotuner.loop.dialect.audit import audit
from autotuner.model.gains import Gains
from autotuner.model.record import Record
from tests.loop.configs import preset_loop, switches
from tests.loop.dialect.recordings import Site, random_gains, random_site, recording

GAINS = Gains(0.8, 30)


def verdict_on(configured, truth="ideal", site=Site(scans=40), gains=GAINS):  # noqa: B008
    """The PLC runs the dialect `truth`, and the configuration says `configured`."""
    real, believed = (preset_loop(name, pv_range=[0, 400]) for name in (truth, configured))
    raw = real.to_raw(gains, switches(real)) | switches(believed)
    return audit(believed, raw, [recording(gains, site)])


@pytest.mark.parametrize("gains", [GAINS, Gains(-2, 8, 1), Gains(1)])
@pytest.mark.parametrize("site", [Site(scans=25), Site(op_grain=0.0001), Site(op_lag=1), Site(sp_step=2, d_weight=1)])
def test_sensor_noise_is_enough_to_confirm_a_dialect(site, gains):
    assert verdict_on("ideal", site=site, gains=gains).verdict == "agrees"


@pytest.mark.parametrize(
    ("configured", "truth", "cause"),
    [
        ("deltav-standard", "rockwell-pid-dependent", "count in minutes, not seconds"),
        ("rockwell-pid-independent", "rockwell-pide-independent", "count in minutes, not seconds"),
        ("rockwell-pide-independent", "rockwell-pid-independent", "count in seconds, not minutes"),
        ("siemens-cont-c", "ideal", "count in seconds, not milliseconds"),
        ("ideal", "eurotherm-3200", "a proportional band, not a gain"),
        ("ideal", "deltav-standard", "by the spans of PV and OP"),
        ("ideal", "openplc", "opposite direction"),
        ("ideal", "parallel", "parallel form"),
    ],
)
def test_names_the_likely_mistake(configured, truth, cause):
    found = verdict_on(configured, truth)
    assert found.verdict == "disagrees"
    assert cause in found.reason


@pytest.mark.parametrize(
    "site", [Site(noise=0, start_error=2), Site(jitter=0.5, missed=0.1, op_grain=0.01), Site(pv_filter=3)]
)
def test_finds_minutes_taken_for_seconds_in_imperfect_data(site):
    assert verdict_on("deltav-standard", "rockwell-pid-dependent", site).verdict == "disagrees"


@pytest.mark.parametrize("site", [Site(noise=0), Site(scans=10), Site(noise=0.01, op_grain=1), Site(op_high=45)])
def test_cannot_tell_without_evidence(site):
    assert verdict_on("ideal", "eurotherm-3200", site).verdict == "cannot_tell"


@pytest.mark.parametrize("gains", [Gains(1, 30), Gains(-1, 30, 2)])
@pytest.mark.parametrize("site", [Site(scans=96), Site(scans=96, noise=0, start_error=1)])
def test_finds_an_integral_that_is_faster_than_believed(site, gains):
    raw = {"kp": gains.kp, "ti": 60 * gains.ti, "td": 60 * gains.td}
    assert audit(preset_loop("ideal"), raw, [recording(gains, site)], period=8).verdict == "disagrees"


def test_a_hidden_filter_matters_only_when_it_is_long_beside_the_loops_period():
    loop, records = preset_loop("ideal"), [recording(GAINS, Site(scans=200, pv_filter=5))]
    assert audit(loop, GAINS.as_dict(), records, period=100).verdict != "disagrees"
    assert "filter PV by about" in audit(loop, GAINS.as_dict(), records, period=8).reason


@pytest.mark.parametrize("scans", [24, 96])
def test_uneven_scans_in_a_noiseless_recovery_raise_no_alarm(scans):
    loop, site = preset_loop("ideal"), Site(scans=scans, noise=0, start_error=0.5, jitter=1.0)
    for seed, gains in enumerate([Gains(0.3, 40), Gains(1, 10), Gains(1.5, 30), Gains(2, 12)] * 2):
        assert audit(loop, gains.as_dict(), [recording(gains, site, seed)], period=8).verdict != "disagrees"


def test_empty_and_broken_records_are_no_evidence():
    record = recording(GAINS, Site())
    broken = [Record.of([]), replace(record, pv=record.pv * np.nan), replace(record, time=record.time * 0)]
    assert audit(preset_loop("ideal"), GAINS.as_dict(), broken).verdict == "cannot_tell"


def test_no_false_alarm_on_awkward_sites():
    loop, verdicts = preset_loop("ideal"), set()
    for seed in [*range(80), 288, 836, 1540, 1548, 2623, 10109, 10282]:  # the high seeds are near misses
        rng = np.random.default_rng(seed)
        site, gains = random_site(rng), random_gains(rng)
        verdicts.add(audit(loop, gains.as_dict(), [recording(gains, site, seed)]).verdict)
    assert verdicts == {"agrees", "cannot_tell"}


def test_a_deadband_does_not_excuse_an_integral_that_is_far_slower_than_believed():
    time = 0.04 * np.arange(120)
    error = -0.2 - 0.6 * np.exp(-time / 0.3) + 0.2 * time * np.exp(-time / 0.8)  # a recovery that stays on one side
    op = 50 + 0.4 * (error + np.cumsum(error) * 0.04 / 4) + np.random.default_rng(0).normal(0, 1e-4, 120)
    record = replace(recording(GAINS, Site(scans=120)), time=time, pv=50 - error, sp=0 * time + 50, op=op)
    verdicts = [audit(preset_loop("ideal"), {"kp": 0.4, "ti": ti, "td": 0}, [record], 2).verdict for ti in (4, 4 / 60)]
    assert verdicts[0] != "disagrees" == verdicts[1]
