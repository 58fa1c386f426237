"""How the library's warnings are shown in a notebook."""

from __future__ import annotations

import html
import sys
import warnings
from typing import Any

_STYLE = "border-left: 3px solid #E69F00; padding: 0.1em 0.6em; margin: 0.2em 0"


def show_tidily(category: type[Warning]) -> None:
    """In a notebook, show each warning of this category once in a cell, with no path or source line.

    They are still warnings, so they can be filtered or caught. Others are shown as they were. This is called on
    import, because the first warning may come inside `catch_warnings`, which would undo it.
    """
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    if not hasattr(shell, "kernel"):
        return
    usual, shown = warnings.showwarning, dict[str, int]()

    def show(message: Warning | str, kind: type[Warning], *rest: Any, **named: Any) -> None:
        if not issubclass(kind, category):
            usual(message, kind, *rest, **named)
        elif shown.get(text := str(message)) != (cell := shell.execution_count):  # type: ignore[union-attr]
            shown[text] = cell
            box = f'<div class="tex2jax_ignore mathjax_ignore" style="{_STYLE}"><b>Note:</b> {html.escape(text)}</div>'
            sys.modules["IPython.display"].display({"text/html": box, "text/plain": f"Note: {text}"}, raw=True)

    warnings.showwarning = show  # type: ignore[assignment]
