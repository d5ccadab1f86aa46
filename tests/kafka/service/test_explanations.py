"""--explain, in each form of label."""

import json

import pytest

from tests.kafka.codecs.registry import POINT, apicurio
from tests.kafka.codecs.support import change, enveloped, through_json_converter
from tests.kafka.harness import one_client, points

FAULT = {"id": "m900", "x": 10.0, "y": -500.0}


def last_labels(job, spell, *flags):
    """Return the values of the labels of a usual record and of a fault."""
    job.send(spell(points(900)), keys=["pump"] * 900, partition=0)
    job.drain("--explain", *flags)
    job.send(spell([FAULT | {"y": 0.0}, FAULT]), keys=["pump"] * 2, partition=0)
    job.drain("--explain", *flags)
    return [message.value() for message in job.cluster.read(job.output)[-2:]]


def assert_names_the_fault(usual, fault):
    assert usual["explanation"] is None
    (reason,) = fault["explanation"]
    assert (reason["feature"], reason["value"]) == ("y", -500.0)
    assert reason["usual"] == pytest.approx(0, abs=1)
    assert reason["share"] > 0.9


def test_an_outliers_label_says_what_is_off(job, spread):
    assert_names_the_fault(*map(json.loads, last_labels(job, list, *spread)))


@one_client
def test_a_keys_outlier_is_explained_inside_a_change_event(job):
    flags = ("--by-message-key", "--envelope", "debezium")
    labels = last_labels(job, lambda records: map(change, records), *flags)
    assert_names_the_fault(*(json.loads(label)["after"] for label in labels))


@one_client
@pytest.mark.usefixtures("apache")
def test_avro_has_the_reasons_as_records_even_where_it_has_had_some_before(job):
    with apicurio() as registry:
        flags = ("--schema-registry", registry.url, "--output-format", "avro", "--by-message-key")
        labels = last_labels(job, lambda records: registry.values(POINT, records), *flags)
        assert_names_the_fault(*registry.read(labels))
        job.topic, job.output, job.state = job.output, job.cluster.name(), job.state / "second"
        job.drain("--explain", "--features", "x,y", *flags)
        again = registry.read([job.cluster.read(job.output)[-1].value()])[0]
    assert again["streamgc_explanation"] == again["explanation"]


@one_client
def test_connects_schema_has_the_reasons_as_a_line_of_text(job):
    labels = last_labels(job, lambda records: map(enveloped, records), "--envelope", "connect")
    usual, fault = through_json_converter(labels)
    assert usual["explanation"] is None
    assert fault["explanation"].startswith("y -500 (usually ")


@one_client
@pytest.mark.usefixtures("apache")
def test_an_explanation_never_costs_an_outlier_its_label(job):
    job.cluster.create(1, {"max.message.bytes": "3000"}, job.output)
    name = "y" * 1500

    def spell(records):
        return [{"x": r["x"], name: r["y"]} for r in records]

    _, fault = map(json.loads, last_labels(job, spell))
    assert (fault["outlier_score"] > 1, fault["explanation"]) == (True, None)


@one_client
def test_a_category_that_is_not_unicode_stops_nothing(job):
    centers = job.cluster.name()
    records = [r | {"mode": ["a", "b", "\ud800"][i % 3]} for i, r in enumerate(points(900))]
    job.send([*records, *[{"x": 0.0, "y": 0.0, "mode": "\udc00"}, FAULT | {"mode": "\udc00"}]])
    job.drain("--explain", "--centers-topic", centers, "--categories", "mode")
    assert len(job.cluster.read(job.output)) + len(job.dead_letters()) == 902


@one_client
def test_a_texts_vector_is_not_explained(job):
    assert "--explain names the features" in job.launch("--explain", "--text", "note").refusal()
