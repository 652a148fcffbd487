"""What a command prints while it works, and when it fails."""

import re
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any


@contextmanager
def held_warnings() -> Iterator[list[str]]:
    """Collect warnings as lines of text, to be printed if the run succeeds."""
    notes: list[str] = []
    with warnings.catch_warnings():
        warnings.showwarning = lambda message, *_, **__: notes.append(str(message))
        yield notes


def in_flags(text: str) -> str:
    """A message as one line, with options as the command spells them."""
    text = re.sub(r"\((\w+)=False\)", r"(--no-\1)", text)
    return " ".join(line.strip() for line in text.splitlines())


class Console:
    """Results go to standard output; warnings, and bars if it is a terminal, to standard error."""

    def __init__(self, quiet: bool = False) -> None:
        self.quiet = quiet

    def info(self, text: str) -> None:
        if not self.quiet:
            print(text, flush=True)

    def report(self, written: Any, held: list[str]) -> None:
        """Print the files, notes and warnings of a job, and empty the `held` warnings."""
        for line in (*written.notes, str(written)):
            self.info(line)
        for line in dict.fromkeys([*held, *written.warnings]):
            self.warn(line)
        held.clear()

    def warn(self, text: str) -> None:
        print(f"Warning: {in_flags(text)}", file=sys.stderr, flush=True)

    def fail(self, text: str) -> None:
        print(f"Failed: {in_flags(text)}", file=sys.stderr, flush=True)

    @contextmanager
    def bar(self) -> Iterator[Any]:
        """Show a progress bar, and yield the `on_step` that moves it."""
        if self.quiet or not sys.stderr.isatty():
            yield lambda _: None
            return
        with _make_bars() as bars:
            task = bars.add_task("Starting", total=1)
            yield lambda step: bars.update(
                task, description=step.stage, completed=step.fraction * 0.999
            )


def _make_bars() -> Any:
    from rich import console, progress

    return progress.Progress(
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.TaskProgressColumn(),
        progress.TimeElapsedColumn(),
        console=console.Console(stderr=True, soft_wrap=True),
        transient=True,
        redirect_stdout=sys.stdout.isatty(),
    )
