"""Which tests must run in one worker."""

# These mostly wait for brokers that they stop and start, so they run beside the others.
_APART = (
    "tests/kafka/service/test_outages.py",
    "tests/kafka/service/test_lost_markers.py",
    "tests/kafka/dashboard/test_live.py",
)


def shares_servers(nodeid):
    """Whether a test goes with those that share one broker, or Ray."""
    shared = nodeid.startswith(("tests/kafka/", "tests/distributed/"))
    return shared and not nodeid.startswith(_APART)
