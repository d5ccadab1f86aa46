"""Run a command where the only network is loopback, and end all that it leaves behind.

python -m tests.distributed.loopback COMMAND [ARGUMENT ...]
"""

import fcntl
import os
import shutil
import socket
import struct
import subprocess
import sys

_MARK = "STREAMGC_LOOPBACK_ONLY"
# The kernel ends every process of a pid namespace when its first one ends.
_UNSHARE = ["unshare", "--net", "--pid", "--mount-proc", "--kill-child"]
_SIOCSIFFLAGS, _IFF_UP = 0x8914, 1


class NoNamespace(RuntimeError):
    """This system, or this user, cannot make a network namespace."""


def inside():
    """Whether this process was started through `confined`."""
    return _MARK in os.environ and [name for _, name in socket.if_nameindex()] == ["lo"]


def confined(command):
    """Return a command line that runs `command` in new namespaces."""
    if not shutil.which("unshare"):
        raise NoNamespace("`unshare` is not on the PATH")
    for user in ([], ["--map-root-user"]):
        prefix = [*_UNSHARE, *user, sys.executable, __file__, "--first"]
        trial = subprocess.run([*prefix, "true"], capture_output=True, text=True)
        if not trial.returncode:
            return [*prefix, *command]
    raise NoNamespace(trial.stderr.strip().rpartition("\n")[2])


def _be_first(command):
    """Bring loopback up, run the command, and reap orphans until it ends."""
    with socket.socket() as handle:
        fcntl.ioctl(handle, _SIOCSIFFLAGS, struct.pack("16sH22x", b"lo", _IFF_UP))
    child = os.posix_spawnp(command[0], command, os.environ | {_MARK: "1"})
    while (ended := os.wait())[0] != child:
        pass
    return os.waitstatus_to_exitcode(ended[1])


def run(command):
    """Become `command`, confined."""
    try:
        line = confined(command)
    except NoNamespace as error:
        sys.exit(f"cannot make a network namespace: {error}")
    os.execvp(line[0], line)


if __name__ == "__main__":
    if sys.argv[1:2] == ["--first"]:
        sys.exit(_be_first(sys.argv[2:]))
    run(sys.argv[1:]) if sys.argv[1:] else sys.exit(__doc__)
