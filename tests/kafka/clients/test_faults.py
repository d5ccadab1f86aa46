import re

import pytest

from broker.apache import run_tool
from streamgc.kafka import Connection
from streamgc.kafka._clients import faults
from streamgc.kafka._clients.interface import Refused, Unavailable


@pytest.mark.usefixtures("apache")
def test_an_error_is_an_outage_just_if_the_protocol_or_a_new_session_says_so():
    table = run_tool("org.apache.kafka.common.protocol.Errors")
    rows = re.findall(r"<td>(\w+)</td><td>(-?\d+)</td><td>(True|False)</td>", table)
    assert len(rows) > 120
    for name, code, retriable in rows:
        verdict = faults.judge(int(code), name, Connection("127.0.0.1:1"), "group")
        passing = retriable == "True" or name in faults._STALE_SESSION.values()
        assert isinstance(verdict, Unavailable if passing else Refused), name
    named = faults._STALE_SESSION | faults._FENCED | faults._LOGIN | faults._GROUP_IN_USE
    named |= faults._TOO_LARGE | faults._INVALID
    assert named.items() <= {(int(code), name) for name, code, _ in rows}
