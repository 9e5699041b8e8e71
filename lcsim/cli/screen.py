"""Printing. Only rank 0 does, and users' text is never taken for markup."""

import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING

from lcsim import parallel

if TYPE_CHECKING:
    from rich.console import Console


@cache
def console(stderr: bool = False) -> "Console":
    from rich.console import Console

    made = Console(
        stderr=stderr,
        force_terminal=False if parallel.hides_the_terminal() else None,
        quiet=not parallel.is_root(),
        markup=False,
        highlight=False,
        emoji=False,
    )
    if not made.is_terminal:
        made.width = 200  # a log file has no edge to wrap at
    return made


def say(text: str, style: str | None = None, aside: bool = False) -> None:
    (console(stderr=True) if aside else console()).print(text, style=style, soft_wrap=True)


def warn(text: str, aside: bool = False) -> None:
    """`aside` keeps it off the standard output."""
    # On a terminal, only the progress bar's own console can print without tearing it.
    (console() if console().is_terminal and not aside else console(stderr=True)).print(
        f"warning: {text}", style="yellow", soft_wrap=True
    )


@contextmanager
def bar(label: str, hidden: bool = False) -> Iterator[Callable[[float], None]]:
    """Takes the part that is done. Nothing shows until the work has proved long."""
    from rich.progress import Progress

    shown, began = Progress(console=console(), transient=True), time.monotonic()
    task, told = shown.add_task(label, total=1), began

    def update(part: float) -> None:
        nonlocal told
        if hidden or (now := time.monotonic()) < began + 1:
            return
        if console().is_terminal:
            shown.start()
            shown.update(task, completed=part)
        elif now > told + 10:
            told = now
            say(f"{label}: {part:.0%}")

    try:
        yield update
    finally:
        if shown.live.is_started:
            shown.stop()


def cell(value: object) -> str:
    return f"{value:.5g}" if isinstance(value, float) else str(value)


def table(title: str, columns: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Without `columns`, a list of labels and values."""
    from rich import box
    from rich.table import Table

    shown = Table(
        box=box.SIMPLE_HEAD if columns else None, show_header=bool(columns), show_edge=False
    )
    for column in columns or ["", ""]:
        shown.add_column(column, overflow="fold")
    for row in rows:
        shown.add_row(*map(cell, row))
    say(title, "bold")
    console().print(shown)
    say("")


def wrote(paths: Iterable[Path]) -> None:
    for path in paths:
        say(f"wrote {path}")
