"""Flags, environment variables and the TOML file."""

import pytest
from click.testing import CliRunner

from streamgc._internal import settings
from streamgc.cli import main
from streamgc.kafka._service.folder import load_checkpoint
from tests.kafka.daemons import Process
from tests.kafka.harness import points


def test_a_flag_wins_over_a_variable_and_a_variable_over_the_file(job, cluster, tmp_path):
    config = tmp_path / "streamgc.toml"
    config.write_text(
        f"bootstrap = '{cluster.address}'\ntopic = ['{job.topic}']\nstate = '{job.state}'\n"
        f"client = '{job.client}'\nuntil-idle = 1\nfeatures = ['y', 'x']\nscale = true\n"
        "k = 7\nwindow_size = 700\nbatch_size = 70\n"
    )
    env = {"CONFIG": config, "OUTPUT_TOPIC": job.output, "N_CLUSTERS": 6, "WINDOW_SIZE": 600}
    job.send(points(90))
    daemon = Process(["-k", "3"], {f"STREAMGC_{name}": str(value) for name, value in env.items()})
    assert daemon.wait() == 0, daemon.log
    model, extra = load_checkpoint(job.state)
    names = ("n_clusters", "window_size", "batch_size", "scale")
    assert [settings(model)[name] for name in names] == [3, 600, 70, True]
    assert extra["schema"]["features"] == ["y", "x"]
    assert job.ids() == list(range(90))


@pytest.mark.parametrize(
    ("flags", "toml", "words"),
    [
        ("--output-topic in", "", "--output-topic and --topic are both 'in'"),
        ("--topic out.rejected", "", "--dead-letter-topic and --topic are both"),
        ("--centers-topic out", "", "--centers-topic and --output-topic are both"),
        ("--output-topic a/b", "", "'a/b' is not a topic name"),
        ("--bootstrap me:hunter2@127.0.0.1:1", "", "holds credentials"),
        ("--bootstrap 127.0.0.1:99999", "", "not of the form host:port"),
        ("--sasl-username me", "", "STREAMGC_SASL_PASSWORD"),
        ("--sasl-password hunter2", "", "No such option"),
        ("--message-time --time-field t", "", "choose one"),
        ("--max-delay nan", "", "not a number of seconds"),
        ("--tls-ca {config}", "", "as a TLS authority"),
        ("--state-topic out", "", "--state-topic and --output-topic are both"),
        ("-X acks=1", "", "acks cannot be changed: messages could be lost"),
        ("-X topic.request.required.acks=0", "", "request.required.acks cannot be changed"),
        ("-X ssl_check_hostname=false", "", "always checked"),
        ("", "[property]\nisolation.level = 'read_uncommitted'", "isolation.level cannot be"),
        ("", "X = ['enable.auto.commit=true']", "enable.auto.commit cannot be"),
        ("", "[property]\nsasl.password = ['hunter2']", "'property' must be text"),
        ("-X hunter2", "", "takes KEY=VALUE"),
        ("-X sasl.password:hunter2==", "", "a client property's name"),
        ("-X fetch.min.bytes=many", "", "fetch.min.bytes must be a whole number"),
        ("--client confluent -X ssl.key.pem=hunter2 --tls", "", "ssl.key.pem"),
        ("--client confluent -X log_cb=hunter2", "", "librdkafka refused"),
        ("--tls -X security.protocol=plaintext", "", "the other settings ask for SSL"),
        ("--sasl-mechanism OAUTHBEARER", "", "needs a token file or a token command"),
        ("--sasl-token-command false", "", "the token command: it ended with status 1"),
        ("--sasl-token-command true --sasl-token-file {config}", "", "choose one"),
        ("", "sasl_password = 'hunter2'", "both a user name and a password"),
        ("", "sasl_password = hunter2", "line 1"),
        ("", "sasl_pasword = 'hunter2'", "no setting 'sasl_pasword'"),
        ("", "window_size = 2.5", "not a valid integer"),
        ("", "[group]\nname = 'a'", "'group' must be text"),
    ],
)
def test_bad_settings_are_refused_by_name_and_no_secret_is_echoed(tmp_path, flags, toml, words):
    config = tmp_path / "streamgc.toml"
    config.write_text(toml)
    usual = ["--bootstrap=127.0.0.1:1", "--topic=in", "--output-topic=out", f"--config={config}"]
    flags = [flag.format(config=config) for flag in flags.split()]
    result = CliRunner().invoke(main, ["kafka", *usual, f"--state={tmp_path / 'state'}", *flags])
    assert result.exit_code in (1, 2)
    assert words in result.output
    assert "hunter2" not in result.output
