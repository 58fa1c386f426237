"""A progress bar that shows in terminals and notebooks, and is silent in logs."""

from __future__ import annotations

import contextlib
import html
import sys
import time
from collections.abc import Callable, Iterator

from rich.console import Console
from rich.markup import escape
from rich.progress import Progress


@contextlib.contextmanager
def progress_bar(label: str, total: int, show: bool) -> Iterator[Callable[[int], None]]:
    """Yields a function to call with the number of steps done."""
    console = Console(stderr=True)
    if show and console.is_jupyter:
        display = sys.modules["IPython.display"]
        handle = display.display(display.HTML(""), display_id=True)
        try:
            bar = f'<progress max="{total}" value="{{}}"></progress> '
            began = time.perf_counter()

            def update(done: int) -> None:
                left = (time.perf_counter() - began) * (total / done - 1) if done else 0
                handle.update(display.HTML(bar.format(done) + html.escape(label) + f", {left:.0f} s left" * (left > 3)))

            yield update
        finally:
            handle.update(display.HTML(""))
    elif show and console.is_terminal:
        with Progress(console=console, transient=True) as progress:
            task = progress.add_task(escape(label), total=total)
            yield lambda done: progress.update(task, completed=done)
    else:
        yield lambda done: None
