from hypothesis import given
from hypothesis import strategies as st

from drivers.modbus.plan import plan_reads
from drivers.modbus.tags import parse_tag

tags = st.builds(
    "{}:{}:{}".format, st.sampled_from(["hr", "ir"]), st.integers(0, 60), st.sampled_from(["u16", "f32", "f64"])
)


@given(st.lists(tags.map(parse_tag), max_size=40), st.integers(4, 20))
def test_every_tag_is_read_whole_and_nothing_else_is_read(wanted, longest):
    def cells(table, start, count):
        return {(table, address) for address in range(start, start + count)}

    blocks = plan_reads(wanted, 0, longest)
    assert sorted(member for block in blocks for member in block.members) == list(enumerate(wanted))
    for block in blocks:
        covered = set().union(*(cells(tag.table, tag.address, tag.count) for _, tag in block.members))
        assert covered == cells(block.table, block.address, block.count)
        assert block.count <= longest


def test_gaps_are_bridged_only_as_far_as_allowed():
    wanted = [parse_tag(text) for text in ("hr:0:f32", "hr:5:u16", "hr:10:u16", "coil:0", "coil:1")]
    assert [str(block) for block in plan_reads(wanted, 3, 125)] == ["coil:0 to 1", "hr:0 to 5", "hr:10"]
