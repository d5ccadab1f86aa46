"""`--text`. One test has the real model, and the others a stand-in that counts letters."""

import itertools
import json
import os
import shutil
import sys
from pathlib import Path

import numpy as np
import pytest
from sklearn.metrics import adjusted_rand_score

from streamgc import GradientClustering
from streamgc._text import embedder
from tests.cli.running import streamgc, table
from tests.report.browsing import unpacked

GROUPS = np.random.default_rng(0).integers(3, size=1500)
TEXTS = [
    f"{['abba baba', 'cod doc cod', 'fife if'][g]} {'z' * (i % 2)}{i}" for i, g in enumerate(GROUPS)
]
CSV = "body,size\n" + "".join(f"{text},{i % 97}\n" for i, text in enumerate(TEXTS))


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def embedded(monkeypatch):
    """Put the stand-in in place, and return the texts that it is given."""
    seen = []

    class Letters:
        def __init__(self, name):
            self.identity = embedder.Identity(name, "other" if name == "other" else "same", 26)

        def embed(self, texts):
            seen.extend(texts)
            counts = [[text.count(chr(97 + j)) for j in range(26)] for text in texts]
            return np.array(counts, float).reshape(-1, 26)

    monkeypatch.setattr(embedder, "load", Letters)
    return seen


def labels(result):
    return [int(row["cluster"]) for row in table(result.stdout)]


@pytest.mark.parametrize("command", ["fit", "run"])
def test_the_text_alone_is_clustered_and_describes_the_clusters(command, embedded):
    options = "--text", "Body", "-k", 3, "--save", "m", "--report", "r.html"
    result = streamgc(command, "-", *options, stdin=CSV.replace("\n", "\n ,5\n", 1))
    assert adjusted_rand_score(GROUPS[100:], labels(result)[100:]) == 1
    assert [row["body"] for row in table(result.stdout)] == TEXTS
    assert "line 2: text 'body' is missing" in result.stderr
    assert sorted(embedded) == sorted(TEXTS)  # once each, though `fit` reads the file twice
    model = GradientClustering.load("m")
    assert (model.loss, model.cluster_centers_.shape) == ("cosine", (3, 26))
    on_page = json.dumps(unpacked(Path("r.html").read_text())["content"]["clusters"])
    for words in ("abba baba", "cod doc", "fife if"):
        assert words in result.stderr
        assert words in on_page


def test_a_snapshot_knows_its_text_and_its_embedder(embedded):
    options = "--text", "body", "--embedder", "mine", "--loss", "huber", "-k", 3, "--save", "m"
    first = streamgc("fit", "-", *options, stdin=CSV)
    assert GradientClustering.load("m").loss == "huber"
    lines = "".join(json.dumps({"body": text}) + "\n" for text in TEXTS)
    again = streamgc("run", "-", "--model", "m", "--no-learn", stdin=lines)
    assert "embedded by mine" in again.stderr
    assert [json.loads(line)["cluster"] for line in again.stdout.splitlines()] == labels(first)
    streamgc("run", "-", "--resume", "m", "--embedder", "moved", "--save", "m", stdin=CSV)
    assert "embedded by moved" in streamgc("run", "-", "--resume", "m", stdin=CSV).stderr
    for flag, value, cause in (("--embedder", "other", "other weights"), ("--text", "size", "was")):
        assert cause in streamgc("run", "-", "--resume", "m", flag, value, status=1).stderr


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (["--text", "bdy"], "did you mean 'body'"),
        (["--text", "body", "--features", "size"], "that text alone"),
        (["--embedder", "mine"], "needs a --text"),
        (["--text", "body", "--explain"], "mean nothing"),
        (["--ignore", "size"], "or a text with --text"),
    ],
)
def test_a_mistake_says_what_to_do(options, cause, embedded):
    assert cause in streamgc("fit", "-", *options, stdin=CSV, status=1).stderr


def test_without_the_model_or_the_extra_it_says_what_to_do(monkeypatch):
    arguments = "run", "-", "--text", "body", "--embedder", "."
    said = streamgc(*arguments, stdin=CSV, status=1).stderr
    assert "a folder, that has onnx/model.onnx and tokenizer.json" in said
    monkeypatch.setitem(sys.modules, "onnxruntime", None)
    assert "pip install 'streamgc[text]'" in streamgc(*arguments, stdin=CSV, status=1).stderr


TOPICS = [
    (
        ["Heavy rain", "A thunderstorm", "Thick fog", "Sleet and snow", "A cold wind"],
        ["is forecast tonight", "will reach the coast", "is expected by morning", "moves north"],
    ),
    (
        ["Fry the onions", "Whisk the eggs", "Simmer the lentils", "Roast the garlic"],
        ["with butter", "and add salt", "in a hot pan", "then stir in cream", "until tender"],
    ),
    (
        ["The striker", "Their goalkeeper", "A young midfielder", "The team captain"],
        ["scored twice", "missed a penalty", "was sent off", "won the cup final", "was offside"],
    ),
]


@pytest.mark.slow
@pytest.mark.skipif(
    os.environ.get("CI", "").lower() != "true",
    reason="--text with the real model downloads 90 MB; CI=true runs it",
)
def test_the_real_model_groups_texts_by_meaning_from_the_hub_or_a_folder():
    from huggingface_hub import hf_hub_download

    topics = [[" ".join(parts) for parts in itertools.product(*topic)] for topic in TOPICS]
    texts = list(itertools.chain(*topics))
    text = "\n".join(["note", *texts, ""])
    first = streamgc("fit", "-", "--text", "note", "-k", 3, "--save", "m", stdin=text)
    assert adjusted_rand_score(np.repeat(range(3), 20), labels(first)) == 1

    os.makedirs("copy/onnx")
    for name in ("onnx/model.onnx", "tokenizer.json"):
        shutil.copy(hf_hub_download(embedder.DEFAULT, name), f"copy/{name}")
    options = "--model", "m", "--no-learn", "--embedder", "copy"
    assert streamgc("run", "-", *options, stdin=text).stdout == first.stdout

    model = embedder.load(embedder.DEFAULT)
    together = model.embed([*texts, "word " * 10**6, "caf\udce9"])
    np.testing.assert_allclose(np.linalg.norm(together, axis=1), 1)
    np.testing.assert_array_equal(together[7], model.embed([texts[7]])[0])


@pytest.mark.parametrize("command", ["fit", "run"])
def test_each_key_has_its_own_topics(command, embedded):
    text = "team,body\n" + "".join(f"{i % 2},{text}\n" for i, text in enumerate(TEXTS[:700]))
    options = "--text", "body", "--by", "team", "-k", 3
    found = labels(streamgc(command, "-", *options, "--save", "m", stdin=text))
    again = labels(streamgc("run", "-", "--model", "m", "--no-learn", stdin=text))
    for team in range(2):
        late = slice(600 + team, 700, 2)
        assert adjusted_rand_score(GROUPS[late], found[late]) == 1
        assert again[late] == found[late]
