"""A sentence-embedding model in ONNX form, from Hugging Face or a folder."""

import functools
import hashlib
import json
import os
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from streamgc.arrays import Matrix

DEFAULT = "Xenova/all-MiniLM-L6-v2"

# Not a quantised one: its vector for a text depends on the other texts in the batch.
_WEIGHTS = "onnx/model.onnx"
_TOKENIZER = "tokenizer.json"
_POOLING = "1_Pooling/config.json"
# Sentence models are trained on texts this long at most, and cost grows with its square.
MOST_TOKENS = 256
# Far more than so many tokens take; the rest of a text is not even split.
_MOST_CHARACTERS = 32 * MOST_TOKENS
# This bounds the memory of one call to the model.
_BATCH_TOKENS = 2048


class Identity(NamedTuple):
    """Where a model was found, the SHA-256 of its weights, and the length of its vectors."""

    name: str
    digest: str
    width: int


class Embedder:
    """Gives each text a vector of length 1. Whatever keeps it from loading is a ValueError."""

    def __init__(self, name: str) -> None:
        try:
            import huggingface_hub
            import onnxruntime
            import tokenizers
            from huggingface_hub.utils.tqdm import disable_progress_bars
        except ImportError:
            raise ValueError("--text needs an extra: pip install 'streamgc[text]'") from None
        local = os.path.isdir(name)
        options = onnxruntime.SessionOptions()
        # Threads that wait by spinning would take the cores from the clustering between calls.
        options.add_session_config_entry("session.intra_op.allow_spinning", "0")
        disable_progress_bars()  # one would show at each start, with nothing to download
        try:
            wanted = [_WEIGHTS, f"{_WEIGHTS}_data", _TOKENIZER, _POOLING]
            folder = Path(
                name if local else huggingface_hub.snapshot_download(name, allow_patterns=wanted)
            )
            with open(folder / _WEIGHTS, "rb") as file:
                digest = hashlib.file_digest(file, "sha256").hexdigest()
            self._tokenizer = tokenizers.Tokenizer.from_file(str(folder / _TOKENIZER))
            self._tokenizer.no_padding()
            self._tokenizer.enable_truncation(MOST_TOKENS)
            self._session = onnxruntime.InferenceSession(
                folder / _WEIGHTS, options, ["CPUExecutionProvider"]
            )
            pooling = folder / _POOLING
            stated = json.loads(pooling.read_bytes()) if pooling.exists() else {}
            self._by_first_token = bool(stated.get("pooling_mode_cls_token"))
            width = self._pooled(np.array([self._tokenizer.encode("a").ids])).shape[1]
        except Exception as error:  # each of the three libraries raises kinds of its own
            cause = str(error).strip().partition("\n")[0]
            raise ValueError(
                f"cannot load the embedder {name!r} ({cause}); --embedder takes a model on Hugging "
                f"Face, or a folder, that has {_WEIGHTS} and {_TOKENIZER}"
            ) from None
        self.identity = Identity(os.path.abspath(name) if local else name, digest, width)

    def embed(self, texts: Sequence[str]) -> Matrix:
        """Return a row for each text, from its first `MOST_TOKENS` tokens."""
        # Bytes that the input's encoding lacked are held as surrogates, which are no text.
        starts = [text[:_MOST_CHARACTERS].encode(errors="replace").decode() for text in texts]
        tokens = [self._tokenizer.encode(text).ids for text in starts]
        # Texts of one length need no padding, so a vector owes nothing to its neighbours.
        by_length = defaultdict(list)
        for i, ids in enumerate(tokens):
            by_length[len(ids)].append(i)
        vectors = np.zeros((len(texts), self.identity.width))
        for length, places in by_length.items():
            step = _BATCH_TOKENS // max(length, 1)
            for start in range(0, len(places) if length else 0, step):
                batch = places[start : start + step]
                vectors[batch] = self._pooled(np.array([tokens[i] for i in batch]))
        lengths = np.linalg.norm(vectors, axis=1, keepdims=True)
        return np.asarray(vectors / np.where(lengths > 0, lengths, 1))

    def _pooled(self, ids: np.ndarray) -> Matrix:
        """Return a vector for each row of tokens."""
        offered = {
            "input_ids": ids,
            "attention_mask": np.ones_like(ids),
            "token_type_ids": np.zeros_like(ids),
        }
        inputs = {each.name: offered[each.name] for each in self._session.get_inputs()}
        states = self._session.run(None, inputs)[0]
        return np.asarray(states[:, 0] if self._by_first_token else states.mean(axis=1))


@functools.lru_cache(maxsize=2)
def load(name: str) -> Embedder:
    """Return the model with a name on Hugging Face, or in a folder."""
    return Embedder(name)


def reload(identity: Identity) -> Embedder:
    """Return the model that made some vectors. Another's could not be compared with them."""
    embedder = load(identity.name)
    if embedder.identity.digest != identity.digest:
        raise ValueError(
            f"the embedder {identity.name!r} has other weights than the saved model was made "
            "with; give --embedder a copy of those, or start a new model"
        )
    return embedder
