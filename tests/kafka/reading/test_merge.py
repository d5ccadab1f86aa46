from hypothesis import given
from hypothesis import strategies as st

from streamgc.kafka._clients.messages import Message, Messages, Partition
from streamgc.kafka._reading.merge import TimeOrderedMerge

A, B, C = PARTITIONS = [Partition("topic", 0), Partition("topic", 1), Partition("other", 0)]


def messages(at, stamps):
    return [Message(at, offset, stamp, None, b"{}") for offset, stamp in enumerate(stamps)]


def test_messages_wait_for_a_partition_that_may_bring_earlier_ones():
    merge = TimeOrderedMerge()
    merge.add(Messages.of(messages(A, [10, 20, 30])))
    assert not merge.take([B], 99, 10**6).messages
    merge.add(Messages.of(messages(B, [15, 25])))
    assert [m.timestamp for m in merge.take([B], 99, 10**6).messages] == [10, 15, 20, 25]
    assert merge.firsts() == {A: 2}


@given(
    st.lists(st.lists(st.integers(-1, 9)), min_size=3, max_size=3),
    st.integers(1, 9),
    st.integers(1, 999),
)
def test_whatever_the_timestamps_each_partition_comes_out_whole_and_in_order(stamps, most, size):
    merge, taken = TimeOrderedMerge(), []
    given = {at: messages(at, own) for at, own in zip(PARTITIONS, stamps, strict=True)}
    for part in (slice(3), slice(3, None)):
        merge.add(Messages.of([message for own in given.values() for message in own[part]]))
        taken += merge.take(PARTITIONS, most, size).messages
    while batch := merge.take([], most, size).messages:
        assert len(batch) <= most
        taken += batch
    assert {at: [m for m in taken if m.partition == at] for at in PARTITIONS} == given


def test_messages_of_one_millisecond_are_interleaved_in_proportion():
    merge = TimeOrderedMerge()
    for number, n in enumerate((100, 300)):
        merge.add(Messages.of([Message(Partition("t", number), i, 7, None, b"") for i in range(n)]))
    taken = merge.take((), 400, 2**20).messages
    assert taken.numbers.reshape(100, 4).sum(axis=1).tolist() == [3] * 100
    assert taken.offsets[taken.numbers == 1].tolist() == list(range(300))
