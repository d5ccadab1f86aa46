"""TLS, SASL and access rules, on a broker that enforces them."""

import concurrent.futures
import logging
import os
import select
import shlex
import shutil
import socket
import time

import psutil
import pytest
from confluent_kafka import admin

from streamgc.kafka import Connection, iter_topic
from tests.kafka.faults import batches, flowing, side_by_side
from tests.kafka.harness import eventually, points, unavailable
from tests.kafka.security import KEY_PASSWORD, PASSWORD, token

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


def test_a_refusal_that_comes_with_the_end_of_the_connection_is_still_heard(broker, monkeypatch):
    """As on a busy machine, kafka-python reads each answer only after the broker has hung up."""
    receive = socket.socket.recv

    def late(self, *arguments):
        data = receive(self, *arguments)
        if b"Authentication failed" in data:
            eventually(lambda: select.select([self], [], [], 1)[0])
        return data

    monkeypatch.setattr(socket.socket, "recv", late)
    address = broker.addresses["SASL_PLAINTEXT"]
    connection = Connection(address, connect_timeout=30, sasl_username="daemon", sasl_password="x")
    with pytest.raises(OSError, match="authentication failed for user 'daemon'"):
        next(iter_topic(connection, "any"))


def test_properties_reach_the_library_from_flags_and_from_the_file(job, broker, pem, tmp_path):
    config = tmp_path / "streamgc.toml"
    config.write_text(
        f"[property]\nsecurity.protocol = 'sasl_ssl'\n'ssl.ca.location' = '{pem}/broker.crt'\n"
        f"sasl.mechanism = 'SCRAM-SHA-512'\nsasl.password = '{PASSWORD}'\n"
        "sasl.username = 'nobody'\nlinger.ms = 5\nenable.idempotence = true\n"
    )
    login = ("--bootstrap", broker.addresses["SASL_SSL"], "--config", config)
    job.send(points(90))
    log = job.drain(*login, "-X", "sasl.username=scram", "-X", "compression.type=zstd").log
    assert job.ids() == list(range(90))
    assert {batch[3] & 7 for batch in batches(broker.folder / "data" / f"{job.output}-0")} == {4}
    mistyped = job.launch(*login, "-X", f"sasl.pasword={PASSWORD}")
    assert "sasl.pasword" in mistyped.refusal()
    assert PASSWORD not in log + mistyped.log


def test_tokens_are_renewed_before_the_broker_ends_their_sessions(jobs, broker, tmp_path):
    life, file, issued = 10, tmp_path / "token", []

    def issue():
        issued.append(token(life))
        (tmp_path / "draft").write_text(issued[-1])
        os.replace(tmp_path / "draft", file)

    def test(job, mode):
        source = ("--sasl-token-file", file)
        if mode == "--exactly-once":
            source = ("--sasl-token-command", shlex.join(["cat", str(file)]))
        daemon = job.start(mode, "--bootstrap", broker.addresses["SASL_PLAINTEXT"], *source)
        began = time.time()
        daemon.until(lambda: time.time() > began + life)  # idle for one life, and busy for another
        with flowing(job, each=5) as sent:
            daemon.until(lambda: time.time() > began + 2 * life)
        daemon.handled(len(sent))
        daemon.stop()
        assert job.ids() == list(range(len(sent)))
        assert not any(each in daemon.log for each in issued)

    issue()
    with concurrent.futures.ThreadPoolExecutor(1) as pool:
        done = pool.submit(side_by_side, test, jobs)
        while concurrent.futures.wait([done], 0.5).not_done:
            issue()
    done.result()


def test_a_later_token_that_is_refused_is_an_outage(job, broker, tmp_path):
    (file := tmp_path / "token").write_text(token(3600))
    daemon = job.start("--bootstrap", broker.addresses["SASL_PLAINTEXT"], "--sasl-token-file", file)
    file.write_text(token(3600, scope="other"))
    job.cluster.grow(job.topic, 4)  # for which it connects anew
    daemon.expect("we keep trying: the broker refused our token")
    file.write_text(token(3600))
    job.send(points(90))
    daemon.handled(90)


def test_a_token_that_the_brokers_validator_refuses_gives_a_one_line_cause(job, broker, tmp_path):
    (file := tmp_path / "token").write_text(wrong := token(3600, scope="other"))
    login = ("--bootstrap", broker.addresses["SASL_PLAINTEXT"], "--connect-timeout", 60)
    daemon = job.launch(*login, "--sasl-token-file", file)
    assert "authentication failed" in daemon.refusal()
    assert wrong not in daemon.log


def test_a_broker_whose_certificate_is_not_trusted_is_refused(job, scram, pem):
    daemon = job.launch(*scram, "--tls-ca", pem / "stranger.crt", "--connect-timeout", 9, env=LOGIN)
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

    job.state_topic = cluster.create(config={"cleanup.policy": "compact"})
    allow("topic", job.state_topic, "read")
    allow("topic", job.state_topic, "write")
    allow("transactional_id", f"{job.state_topic}.writer", "write")
    job.send(points(90, first=90))
    job.drain(*login, "--state", job.state)
    assert job.model().n_learned == 180


def test_secrets_stay_out_of_the_client_librarys_debug_log(job, broker, pem, tmp_path, caplog):
    job.send(points(3))
    (file := tmp_path / "token").write_text(bearer := token(3600))
    scram = {"sasl_mechanism": "SCRAM-SHA-512", "sasl_username": "scram", "sasl_password": PASSWORD}
    for listener, login in (
        ("SASL_SSL", scram | {"tls_ca": pem / "broker.crt"}),
        ("SASL_PLAINTEXT", {"sasl_token_file": file, "properties": {"sasl.password": PASSWORD}}),
    ):
        address = broker.addresses[listener]
        connection = Connection(address, client=job.client, connect_timeout=60, **login)
        with caplog.at_level(logging.DEBUG):
            assert len(list(iter_topic(connection, job.topic, until_idle=0))) == 3
        assert not any(secret in caplog.text + repr(connection) for secret in (PASSWORD, bearer))
