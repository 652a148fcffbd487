"""Removing the stores of a process that was killed, and so could not."""

import atexit
import os
import subprocess
import sys
from contextlib import suppress
from functools import cache
from pathlib import Path

# The child reads folder names until its stdin closes, which happens however this process ends.
_SCRIPT = """
import os, shutil, sys
for name in sys.stdin.buffer.read().split(b"\\0")[:-1]:
    shutil.rmtree(os.fsdecode(name), ignore_errors=True)
"""


def remove_at_death(folder: Path) -> None:
    """Have `folder` removed if it outlives this process."""
    with suppress(OSError):  # If this fails, the next run there removes the folder.
        os.write(_janitor(os.getpid()), os.fsencode(folder) + b"\0")


@cache
def _janitor(process: int) -> int:
    quiet = subprocess.DEVNULL
    child = subprocess.Popen(
        [sys.executable, "-I", "-S", "-c", _SCRIPT],
        stdin=subprocess.PIPE,
        stdout=quiet,
        stderr=quiet,
        cwd=Path(sys.executable).anchor,
        start_new_session=True,  # Out of reach of Ctrl-C, and of the terminal's closing.
        creationflags=getattr(subprocess, "CREATE_NO_WINDOW", 0),
    )
    assert child.stdin is not None
    atexit.register(_dismiss, child)
    return child.stdin.fileno()


def _dismiss(child: "subprocess.Popen[bytes]") -> None:
    with suppress(subprocess.TimeoutExpired):  # A forked child may still hold the pipe open.
        child.communicate(timeout=0.2)
