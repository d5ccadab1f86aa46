import json
import shlex
import time

import pytest

from streamgc.kafka._clients import tokens
from streamgc.kafka._clients.interface import Unavailable
from streamgc.kafka._clients.tokens import TokenSource
from tests.kafka.security import token


@pytest.fixture
def later(monkeypatch):
    """Sets the clock to some seconds after the start of the test."""
    start = time.time()
    monkeypatch.setattr(tokens.time, "time", lambda: start)
    return lambda seconds: monkeypatch.setattr(tokens.time, "time", lambda: start + seconds)


@pytest.mark.parametrize(
    ("make", "due"),
    [
        (lambda scope: token(1000, scope), 500),
        (lambda scope: json.dumps({"access_token": scope, "expires_in": 300}), 150),
        (lambda scope: scope, 60),
    ],
)
def test_a_command_is_run_again_well_before_its_token_ends(tmp_path, later, make, due):
    (file := tmp_path / "a token").write_text(make("first") + "\n")
    source = TokenSource(None, shlex.join(["cat", str(file)]))
    first = source.get().text
    file.write_text(make("second"))
    later(due - 1)
    assert source.get().text == first
    later(due + 1)
    assert source.get().text != first


def test_the_last_token_serves_through_a_failure_until_it_ends(tmp_path, later, caplog):
    (file := tmp_path / "token").write_text(first := token(1000))
    source = TokenSource(str(file), None)
    assert source.get().text == first
    file.write_text("")  # as in the middle of its replacement
    assert source.get().text == first
    assert "going on with the last one" in caplog.text
    later(1001)
    with pytest.raises(Unavailable, match="it gave nothing"):
        source.get()


@pytest.mark.parametrize(
    ("command", "words"),
    [
        ("sh -c 'exit 3' hunter2", "ended with status 3"),
        ("/no/such/program hunter2", "No such file"),
        ("echo Bearer hunter2", "other than one token"),
        ("""echo '{"token": "hunter2"}'""", "no usable access_token"),
        (f"echo {token(-5)}", "a token that has ended"),
    ],
    ids=["status", "missing", "words", "json", "ended"],
)
def test_a_command_that_gives_no_token_is_explained_but_not_quoted(command, words):
    with pytest.raises(Unavailable, match=words) as raised:
        TokenSource(None, command).get()
    assert "hunter2" not in str(raised.value)
