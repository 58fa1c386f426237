"""Printing that a label from a user's file cannot turn into a terminal command."""

import functools
import os
import re
import sys
import warnings

from bafta_pymc.errors import BaftaWarning


def say(text: object, *, error: bool = False) -> None:
    stream = sys.stderr if error else sys.stdout
    shown = re.sub(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]", lambda found: repr(found[0])[1:-1], str(text))
    encoding = stream.encoding or "utf-8"
    try:
        print(shown.encode(encoding, "backslashreplace").decode(encoding), file=stream, flush=True)
    except BrokenPipeError:
        # The reader, such as `head`, has seen enough. The results must still be written.
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())


def show_only_notes() -> None:
    """Other libraries' warnings are for programmers."""
    warnings.simplefilter("ignore")
    warnings.simplefilter("default", BaftaWarning)
    say_once = functools.cache(say)
    warnings.showwarning = lambda message, *_, **__: say_once(f"Note: {message}", error=True)
