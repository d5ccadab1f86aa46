"""OAuth bearer tokens, from a file or a command."""

import base64
import functools
import json
import math
import os
import re
import shlex
import subprocess
import threading
import time
from pathlib import Path
from typing import NamedTuple

from streamgc._logging import ThrottledLog
from streamgc.kafka._clients.connection import Connection, Secret
from streamgc.kafka._clients.interface import REQUEST_SECONDS, Unavailable

# A token that does not say when it ends is asked for again this often. MSK's last 15 minutes.
_OPAQUE_SECONDS = 60.0
# After a failure, or a token that is about to end, the command is left alone for this long.
_PAUSE_SECONDS = 1.0
# RFC 6750's b64token.
_TOKEN = re.compile(r"[A-Za-z0-9._~+/-]+=*")


class Token(NamedTuple):
    """`ends` is in seconds since 1970, and infinite if the token does not say."""

    text: str
    ends: float


class TokenSource:
    """Gives all the connections of a process a token that has not ended.

    A file is read each time. A command is run again once half of its token's life is over.

    Attributes
    ----------
    proven
        Whether a broker has accepted one of its tokens.
    """

    def __init__(self, file: str | None, command: str | None) -> None:
        self.proven = False
        self._file, self._command = file, command
        # The command line is not quoted, as it may hold a secret.
        self._name = f"the token file {file}" if file else "the token command"
        self._lock = threading.Lock()
        self._log = ThrottledLog()
        self._token = Token("", -math.inf)
        self._fault, self._due = "", -math.inf

    def get(self) -> Token:
        """Return the newest token, or raise Unavailable if even that one has ended."""
        with self._lock:
            if self._file or time.time() >= self._due:
                self._renew()
            if self._token.ends <= time.time():
                raise Unavailable(self._fault or f"{self._name} gave a token that has ended")
            return self._token

    def _renew(self) -> None:
        try:
            self._token, self._fault = _parse(self._fetch()), ""
        except (OSError, ValueError) as error:
            cause = getattr(error, "strerror", None) or error
            self._fault, wait = f"cannot get a token from {self._name}: {cause}", 0.0
            if self._token.ends > time.time():
                self._log.warn("token", "%s; going on with the last one", self._fault)
        else:
            left = self._token.ends - time.time()
            wait = left / 2 if math.isfinite(left) else _OPAQUE_SECONDS
        self._due = time.time() + max(wait, _PAUSE_SECONDS)

    def _fetch(self) -> bytes:
        if self._file:
            return Path(self._file).read_bytes()
        try:
            done = subprocess.run(
                shlex.split(self._command or ""),
                stdin=subprocess.DEVNULL,
                stdout=subprocess.PIPE,
                timeout=REQUEST_SECONDS,
            )
        except subprocess.TimeoutExpired:
            raise ValueError(f"it did not end within {REQUEST_SECONDS:.0f} s") from None
        if done.returncode:
            raise ValueError(f"it ended with status {done.returncode}")
        return done.stdout


def token_source(connection: Connection) -> TokenSource | None:
    """Return where a connection's tokens come from, if it logs in with ours."""
    file, command = connection.sasl_token_file, connection.sasl_token_command
    if file is None and command is None:
        return None
    return _shared(None if file is None else os.fspath(file), command)


_shared = functools.cache(TokenSource)


def extensions(connection: Connection) -> dict[str, str]:
    """Return what a service wants to be told beside the token, such as its cluster's id."""
    text = connection.properties.get("sasl.oauthbearer.extensions", "")
    pairs = [pair.strip().partition("=") for pair in text.split(",") if pair.strip()]
    if not all(name.isalpha() and value.isprintable() and value for name, _, value in pairs):
        raise ValueError("sasl.oauthbearer.extensions is not of the form name=value,name=value")
    return {name: value for name, _, value in pairs}


def _parse(output: bytes) -> Token:
    """Read a bare token, or a token endpoint's answer. No error quotes any of it."""
    text, ends = output.decode("utf-8-sig", "replace").strip(), math.inf
    if text.startswith("{"):
        try:
            answer = json.loads(text)
            text = str(answer["access_token"])
            ends = time.time() + float(answer.get("expires_in", math.inf))
        except (ValueError, KeyError, TypeError):
            raise ValueError("it gave JSON with no usable access_token and expires_in") from None
    if not _TOKEN.fullmatch(text):
        raise ValueError("it gave other than one token" if text else "it gave nothing")
    return Token(Secret(text), min(_claimed_end(text), ends))


def _claimed_end(token: str) -> float:
    """Return a JSON Web Token's `exp`. To check it is the broker's job."""
    try:
        end = float(json.loads(base64.urlsafe_b64decode(token.split(".")[1] + "=="))["exp"])
    except (ValueError, LookupError, TypeError):
        return math.inf
    return end if math.isfinite(end) else math.inf
