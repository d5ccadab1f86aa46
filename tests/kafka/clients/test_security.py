"""TLS, SASL and access rules, on a broker that enforces them."""

import logging
import shutil

import psutil
import pytest
from confluent_kafka import admin

from streamgc.kafka import Connection, iter_topic
from tests.kafka.harness import eventually, points, unavailable
from tests.kafka.security import KEY_PASSWORD, PASSWORD

LOGIN = {"STREAMGC_SASL_PASSWORD": PASSWORD}


@pytest.fixture
def cluster(own_cluster):
    if not shutil.which("openssl"):
        unavailable("its certificates are made with `openssl`, which is not on the PATH")
    return own_cluster


@pytest.fixture
def scram(broker, pem):
    return (
        *("--bootstrap", broker.addresses["SASL_SSL"], "--tls-ca", pem / "broker.crt"),
        *("--sasl-mechanism", "SCRAM-SHA-512", "--sasl-username", "scram"),
    )


def test_sasl_over_tls_works_and_the_password_shows_nowhere(job, scram):
    job.send(points(90))
    daemon = job.start(*scram, env=LOGIN, fresh=True)
    daemon.handled(90)
    shown = [" ".join(psutil.Process(daemon.pid).cmdline()), daemon.get("/metrics")[1]]
    daemon.stop()
    assert job.ids() == list(range(90))
    shown += [daemon.log, *(file.read_text("latin-1") for file in job.state.iterdir())]
    assert not any(PASSWORD in text for text in shown)


def test_a_client_certificate_works_with_settings_from_a_file(job, broker, pem, tmp_path):
    config = tmp_path / "streamgc.toml"
    config.write_text(
        f"tls_ca = '{pem}/broker.crt'\ntls_cert = '{pem}/client.crt'\n"
        f"tls_key = '{pem}/client.key'\ntls_key_password = '{KEY_PASSWORD}'\n"
    )
    job.send(points(90))
    daemon = job.drain("--bootstrap", broker.addresses["SSL"], "--config", config)
    assert job.ids() == list(range(90))
    assert KEY_PASSWORD not in daemon.log


def test_wrong_credentials_give_a_one_line_cause(job, scram):
    patient = ("--connect-timeout", 60)  # a busy broker may be slow to give its verdict
    daemon = job.launch(*scram, *patient, env={"STREAMGC_SASL_PASSWORD": "wr0ng-guess"})
    assert "authentication failed for user 'scram'" in daemon.refusal()
    assert "wr0ng-guess" not in daemon.log


def test_a_broker_whose_certificate_is_not_trusted_is_refused(job, scram, pem):
    daemon = job.launch(*scram, "--tls-ca", pem / "stranger.crt", "--connect-timeout", 2, env=LOGIN)
    assert "certificate verify failed" in daemon.refusal()


def test_the_documented_access_rules_are_enough(job, cluster, broker, tmp_path):
    def allow(kind, name, operation):
        rule = admin.AclBinding(kind, name, "literal", "User:daemon", "*", operation, "allow")
        cluster.admin.create_acls([rule])[rule].result()
        wanted = admin.AclBindingFilter(kind, name, "literal", None, None, operation, "allow")
        eventually(lambda: cluster.admin.describe_acls(wanted).result())

    (tmp_path / "password").write_text(f"{PASSWORD}\n")
    login = (
        *("--bootstrap", broker.addresses["SASL_PLAINTEXT"], "--sasl-username", "daemon"),
        *("--sasl-password-file", tmp_path / "password", "--exactly-once"),
    )
    job.send([*points(90), b"junk"])
    cause = job.launch(*login).refusal()
    assert job.topic in cause
    assert "authorization" in cause.lower()

    allow("topic", job.topic, "read")
    allow("group", job.group, "read")
    allow("transactional_id", job.group, "write")
    for name in (job.output, job.rejected):
        allow("topic", name, "write")
    assert f"topic {job.output!r} does not exist; create it" in job.launch(*login).refusal()

    for name in (job.output, job.rejected):
        cluster.create(name=name)
    job.drain(*login)
    assert job.ids() == list(range(90))


def test_the_password_stays_out_of_the_client_librarys_debug_log(job, broker, pem, caplog):
    job.send(points(3))
    connection = Connection(
        broker.addresses["SASL_SSL"],
        client=job.client,
        tls_ca=pem / "broker.crt",
        sasl_mechanism="SCRAM-SHA-512",
        sasl_username="scram",
        sasl_password=PASSWORD,
    )
    with caplog.at_level(logging.DEBUG):
        assert len(list(iter_topic(connection, job.topic, until_idle=0))) == 3
    assert PASSWORD not in caplog.text + repr(connection)
