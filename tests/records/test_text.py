import pytest

from streamgc._records.text import decode


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_a_live_input_is_decoded_at_its_first_pause(encoding):
    text = "site,x\n" + "Zürich,1.5\nMálaga,2.5\n" * 3

    def feed():
        yield text.encode(encoding)
        yield b""
        pytest.fail("it waited for more")

    chunks, marked = decode(feed())
    assert (next(chunks), next(chunks), marked) == (text, "", encoding != "utf-8")
