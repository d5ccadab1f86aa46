import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from streamgc._core.kernels.splicing import with_fields
from streamgc._core.kernels.templates import NOTED, Template

NUMBER, ANY = Template([b"[", b"]"], [0]), Template([b"[", b"]"], [NOTED])


def test_a_number_is_the_float_nearest_to_its_digits():
    rng = np.random.default_rng(0)
    floats = rng.normal(size=30_000) * 10.0 ** rng.integers(-4, 12, 30_000)
    wholes = rng.integers(10**19, size=30_000, dtype=np.uint64) >> rng.integers(
        16, size=30_000, dtype=np.uint64
    )
    texts = [*map(repr, floats.tolist()), *(f"{x:.19g}" for x in floats)]
    texts += [f"{whole}e-{i % 19 + 4}" for i, whole in enumerate(wholes)] + list(map(str, wholes))
    # Beside a power of two, the steps between floats change.
    texts += [f"{2**p * 10**15 + off}E-15" for p in range(4, 13) for off in range(-999, 999)]
    numbers, _, fits = NUMBER.read([f"[{text}]".encode() for text in texts])
    assert fits.mean() > 0.9
    assert numbers[fits, 0].tolist() == np.array(list(map(float, texts)))[fits].tolist()


PIECES = [*'0019.-+eE"\\u n', "\0", "true", "false", "null", "é", "\\u00e9", "\\ud83d", "\\uDE00"]


@settings(max_examples=1000)
@given(st.lists(st.sampled_from(PIECES), max_size=6).map("".join), st.booleans())
def test_only_sound_json_fits(text, quoted):
    text = f'"{text}"' if quoted else text
    (number,), _, (is_number,) = NUMBER.read([f"[{text}]".encode()])
    _, noted, (fits,) = ANY.read([f"[{text}]".encode()])
    assert noted == [text.encode()] * int(fits)
    if fits:
        value = json.loads(text)
        assert is_number == (type(value) in (int, float))
        assert not is_number or number == float(value)
        assert not any(0xD800 <= ord(letter) < 0xE000 for letter in str(value))


@pytest.mark.parametrize(
    "text", ["true", "false", "null", '""', '"\\ud83d\\uDE00 é\\n"', "-0.5E+3"]
)
def test_each_kind_of_value_fits(text):
    assert ANY.read([f"[{text}]".encode()]).noted == [text.encode()]


def test_a_text_is_not_read_on_into_the_next():
    texts = [b"[1", b"]", b'["a', b'"]', b"[2]\0", b"", b"[3]"]
    assert ANY.read(texts).fits.tolist() == [False] * 6 + [True]


@pytest.mark.parametrize(
    ("objects", "column"), [([b"{}", b"{}"], b"1\n"), (["{}"], b"1\n"), ([b"{}"], "1\n")]
)
def test_fields_that_do_not_fit_their_objects_are_refused(objects, column):
    with pytest.raises(ValueError, match="a line for each object"):
        with_fields(objects, [b',"a":'], [column])


@given(st.lists(st.text("{} \n1", max_size=5).map(str.encode), max_size=4))
def test_fields_go_before_the_last_brace_of_any_text(texts):
    bodies = [text[text.find(b"{") : text.rfind(b"}")].rstrip() for text in texts]
    expected = [
        body + b',"a":%d}' % i if b"{" in body and b"}" in text else None
        for i, (body, text) in enumerate(zip(bodies, texts, strict=True))
    ]
    assert with_fields(texts, [b',"a":'], [b"0\n1\n2\n3\n"]) == expected
