"""What a command says while it works, and when it fails."""

import re
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from napari_proximal._core import Progress


def explain(error: BaseException) -> str:
    """An error as one line."""
    if isinstance(error, MemoryError):
        text = "There is not enough memory. Work on a part of the image, or give --tile."
    elif isinstance(error, OSError) and error.strerror:
        text = f"{error.filename}: {error.strerror}." if error.filename else f"{error.strerror}."
    elif isinstance(error, ValueError):
        text = str(error)
    else:
        text = f"Unexpected {type(error).__name__}: {error} (PROXIMAL_TRACEBACK=1 shows where.)"
    return _one_line(text)


@contextmanager
def held_warnings() -> Iterator[list[str]]:
    """Collect warnings as lines of text, to be said if the run succeeds."""
    notes: list[str] = []
    with warnings.catch_warnings():
        warnings.showwarning = lambda message, *_, **__: notes.append(_one_line(str(message)))
        yield notes


def _one_line(text: str) -> str:
    text = re.sub(r"\((\w+)=False\)", r"(--no-\1)", text)
    return " ".join(line.strip() for line in text.splitlines())


class Console:
    """Results go to standard output; warnings, and bars if it is a terminal, to standard error."""

    def __init__(self, quiet: bool = False) -> None:
        self.quiet = quiet
        self._bars: Any = None

    def say(self, text: str) -> None:
        if not self.quiet:
            print(text, flush=True)

    def warn(self, text: str) -> None:
        print(f"Warning: {text}", file=sys.stderr, flush=True)

    def fail(self, text: str) -> None:
        print(f"Failed: {text}", file=sys.stderr, flush=True)

    @contextmanager
    def bar(self) -> Iterator[Any]:
        """Show a progress bar, and yield the `on_step` that moves it. Bars may be nested."""
        if self.quiet or not sys.stderr.isatty():
            yield lambda _: None
            return
        outermost = self._bars is None
        if outermost:
            self._bars = _make_bars()
            self._bars.start()
        task = self._bars.add_task("Starting", total=1)

        def show(progress: Progress) -> None:
            self._bars.update(task, description=progress.stage, completed=progress.fraction * 0.999)

        try:
            yield show
        finally:
            self._bars.remove_task(task)
            if outermost:
                self._bars.stop()
                self._bars = None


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
