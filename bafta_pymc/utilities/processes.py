"""Start another Python that finds the same modules as this one."""

from __future__ import annotations

import os
import subprocess
import sys
from collections.abc import Callable
from typing import Any


def start_python(function: Callable[[], Any], **options: Any) -> subprocess.Popen[bytes]:
    """It calls `function`, which must be at the top of its module. `options` are those of `subprocess.Popen`."""
    call = f"from {function.__module__} import {function.__name__} as main; main()"
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(map(str, sys.path))}
    # -P keeps the working folder's own files from passing for modules.
    return subprocess.Popen([sys.executable, "-P", "-c", call], env=environment, **options)
