import pytest

from autotuner.loop.handle import Handle
from autotuner.loop.live import Snapshot
from autotuner.loop.trend import Trend
from tests.runs.rig import Rig


@pytest.mark.parametrize(
    ("write", "ops", "expected"),
    [
        ((10.03, 55), {10.75: 55}, 0.28),  # shown at once on a slow link: the write's time and a scan
        ((10.03, 55), {10.25: 55}, 0.25),  # on a quick one: the very next scan
        ((10.03, 55), {10.25: 50, 10.5: 55}, 0.5),  # shown late: as if the PLC's PID had done it
        (None, {10.75: 51}, 0.5),  # after missed samples: the middle of the scans that it may have been
        (None, {10.1: 51}, 0.1),  # never later than the sample
        ((10.03, 55), {10.25: 50.1}, 0.25),  # a late automatic scan, and not our write
    ],
)
def test_op_time_takes_out_the_delay_of_our_link(write, ops, expected):
    with Rig() as rig:
        trend = Trend(rig.live, Handle(), origin=10.0)
    for time, op in ({10.0: 50} | ops).items():
        trend.add(Snapshot(time, {"pv": 50, "sp": 50, "op": op}, {}, "manual"))
        if write and time == 10.0:
            trend.wrote_op(*write)
    assert trend.samples[-1].op_time == pytest.approx(expected)


def test_op_time_never_goes_back():
    with Rig(latency=0.11) as rig:
        op_time = list(rig.tune().record.op_time)
    assert op_time == sorted(op_time)
