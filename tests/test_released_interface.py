"""Every released name, argument and flag is still there. `released.txt` only ever grows."""

import functools
import inspect
from pathlib import Path

import pytest
import typer

import bafta_pymc as bp
from bafta_pymc.cli.app import app

LINES = (Path(__file__).parent / "released.txt").read_text().splitlines()
RELEASED = {name: arguments.split() for name, _, arguments in (line.partition(":") for line in LINES if line[0] != "#")}


@pytest.mark.parametrize("name", RELEASED)
def test_it_is_kept(name):
    if name.startswith("bafta "):
        command = typer.main.get_command(app).commands[name.split()[1]]
        assert set(RELEASED[name]) <= {flag for option in command.params for flag in option.opts}
        return
    member = functools.reduce(getattr, name.split(".")[1:], bp)
    if not RELEASED[name]:
        return
    present = {p.name: p for p in inspect.signature(member).parameters.values() if p.name != "self"}
    in_order = [argument for argument in RELEASED[name] if not argument.endswith("=")]
    assert [p.name for p in present.values() if p.kind is p.POSITIONAL_OR_KEYWORD][: len(in_order)] == in_order
    kept = {argument.rstrip("=") for argument in RELEASED[name]}
    assert kept <= set(present)
    for added in (p for p in present.values() if p.name not in kept):
        assert added.default is not added.empty or added.kind in (added.VAR_POSITIONAL, added.VAR_KEYWORD)
