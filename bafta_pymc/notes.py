"""How the library's warnings are shown in a notebook."""

from __future__ import annotations

import contextlib
import html
import sys
import warnings
from collections.abc import Iterator
from typing import Any

_STYLE = "border-left: 3px solid #E69F00; padding: 0.1em 0.6em; margin: 0.2em 0"
# The number of the cell in which each note was last shown.
_shown: dict[str, int] = {}


@contextlib.contextmanager
def shown_tidily() -> Iterator[None]:
    """In a notebook, show a warning given within this once in a cell, with no path or source line.

    It is still a warning, so it can be filtered, or caught by `warnings.catch_warnings(record=True)`.
    """
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    usual = warnings.showwarning
    # Python has no public way to tell that warnings are being recorded. It then shows them by a list's `append`.
    is_recorded = isinstance(getattr(getattr(warnings, "_showwarnmsg_impl", None), "__self__", None), list)
    if not hasattr(shell, "kernel") or is_recorded:
        yield
        return

    def show(message: Warning | str, *rest: Any, **named: Any) -> None:
        if _shown.get(text := str(message)) != (cell := shell.execution_count):  # type: ignore[union-attr]
            _shown[text] = cell
            box = f'<div class="tex2jax_ignore mathjax_ignore" style="{_STYLE}"><b>Note:</b> {html.escape(text)}</div>'
            sys.modules["IPython.display"].display({"text/html": box, "text/plain": f"Note: {text}"}, raw=True)

    warnings.showwarning = show
    try:
        yield
    finally:
        warnings.showwarning = usual
