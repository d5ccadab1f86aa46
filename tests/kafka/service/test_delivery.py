"""A large round is published in parts, each with just its own offsets."""

import contextlib
import json
import types

import pytest

from streamgc import GradientClustering
from streamgc._records.fields import Fields
from streamgc.kafka import Connection
from streamgc.kafka._clients.factory import make_client
from streamgc.kafka._clients.interface import Unavailable
from streamgc.kafka._clients.messages import Messages, Outgoing
from streamgc.kafka._codecs.json import JsonCodec
from streamgc.kafka._codecs.messages import MessageCodec
from streamgc.kafka._codecs.options import MessageFormat
from streamgc.kafka._service.outputs import prepare_outputs
from streamgc.kafka._service.round import Round, RoundResults
from streamgc.kafka._service.state import DaemonState
from tests.kafka.harness import around, eventually, one_client, points

pytestmark = [one_client, pytest.mark.usefixtures("apache")]


@contextlib.contextmanager
def whole_round(job, records, model, failing=None):
    """Give a round that has read all the records, its state, and the calls that publish it."""
    job.send(records, stamps=range(1, len(records) + 1))
    state, calls = DaemonState(model, Fields(("x", "y")), {}), []
    connection = Connection(job.cluster.address, client=job.client)
    with contextlib.closing(make_client(connection, job.group)) as client:
        client.connect()
        state.progress.begin(client, [job.topic], latest=False)
        outputs = prepare_outputs(client, [job.topic], job.output, job.rejected, None)
        outputs.open_producer(client, None)
        publish = client.publish

        def watched(messages, offsets):
            calls.append(([json.loads(Outgoing(*m).value) for m in messages], offsets))
            if len(calls) == failing:
                raise Unavailable("lost")
            publish(messages, offsets)

        client.publish = watched
        options = types.SimpleNamespace(
            message_time=False, exactly_once=False, format=MessageFormat()
        )
        codecs = MessageCodec(options.format), JsonCodec(state.fields, gaps=False)
        work, messages = Round(client, state.progress.places, state, *codecs, outputs, options), []
        while len(messages) < len(records):
            messages += work.read(0.1)
        yield work, work.learn(Messages.of(messages)), state, calls


def test_each_part_commits_the_offsets_of_its_own_labels(job):
    with whole_round(job, points(9000), GradientClustering(3, seed=0)) as (work, rest, _, calls):
        work.publish(rest)
    assert len(calls) > 1
    seen = set()
    for labels, offsets in calls:
        seen |= {(label["source_partition"], label["source_offset"]) for label in labels}
        assert seen == {(at.number, i) for at, mark in offsets.items() for i in range(mark.offset)}
    assert sum(part.labelled for part in work.take_published()) == rest.learned == 9000
    assert job.ids() == list(range(9000))


@pytest.mark.parametrize("failing", [1, 2])
def test_after_a_part_fails_all_is_learned_and_no_later_part_is_published(job, failing):
    model = GradientClustering(3, seed=0)
    with whole_round(job, points(9000), model, failing) as (work, rest, state, calls):
        with pytest.raises(Unavailable, match="lost"):
            work.publish(rest)
        places = state.progress.places.values()
    assert len(calls) == failing
    assert sum(place.learned for place in places) == model.n_learned == 9000
    counted = sum(part.labelled for part in work.take_published())
    assert sum(place.published for place in places) == counted == len(job.ids())


def test_labels_that_follow_an_event_wait_for_the_end_of_the_round(job):
    records = around([[0, 0], [10, 0]], 1000) + around([[0, 0], [10, 0], [0, 30]], 8000)
    model = GradientClustering("auto", seed=0)
    with whole_round(job, records, model) as (work, rest, _, calls):
        work.publish(rest)
    assert model.events()[0]["n_learned"] < 2000
    assert len(calls) == 1


def test_messages_that_were_read_and_left_for_shards_are_not_committed(job):
    with whole_round(job, points(30), GradientClustering(3, seed=0)) as (work, rest, _, _):
        work.publish(rest)
        job.send(points(30))
        eventually(lambda: work.read(0.1))
        work.publish(RoundResults())  # as a daemon that is stopped now does, for its centers
    assert sum(job.cluster.committed(job.group, job.topic).values()) == 30
