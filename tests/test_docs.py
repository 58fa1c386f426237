"""Every code sample in the README and the manual runs, with fewer draws."""

import doctest
import importlib
import re
import shlex
import shutil

import pymc as pm
import pytensor
import pytest
from support import ROOT

import bafta_pymc as bp
from bafta_pymc.cli import spec
from bafta_pymc.cli.app import app
from bafta_pymc.cli.inputs import prepare
from bafta_pymc.sampling.records import Settings

SAMPLE = re.compile(r"^```(python|bash|toml)\n(.*?)^```", re.MULTILINE | re.DOTALL)
PAGES = [path for path in [*ROOT.glob("*.md"), *ROOT.glob("docs/*.md")] if SAMPLE.search(path.read_text("utf-8"))]


@pytest.mark.docs
@pytest.mark.parametrize("page", sorted(PAGES), ids=lambda path: path.name)
def test_samples_run(page, tmp_path, monkeypatch):
    def shorten(settings, check=Settings.__post_init__):
        vars(settings).update(draws=min(settings.draws, 60), tune=min(settings.tune, 100), chains=2)
        check(settings)

    monkeypatch.setattr(Settings, "__post_init__", shorten)
    monkeypatch.setattr("loky.cpu_count", lambda: 1)
    monkeypatch.chdir(shutil.copytree(ROOT / "data", tmp_path / "data"))
    monkeypatch.setattr(pytensor.config, "mode", "FAST_COMPILE")
    names = {}
    for language, code in SAMPLE.findall(page.read_text("utf-8")):
        if language == "python":
            exec(compile(code, page.name, "exec"), names)
        elif language == "toml":
            (path := tmp_path / "data" / "sample.toml").write_text(code)
            sources, options = spec.read(path)
            assert prepare("prevalence" if isinstance(sources, dict) else "incidence", sources, **options).sources
        else:
            for program, *arguments in (shlex.split(line, comments=True) for line in code.splitlines()):
                if program == "bafta":
                    assert not app(arguments, standalone_mode=False)
                elif program == "make":
                    assert f"\n{arguments[0]}:" in (ROOT / "Makefile").read_text()


WITH_EXAMPLES = [path for path in (ROOT / "bafta_pymc").rglob("*.py") if ">>> " in path.read_text("utf-8")]


@pytest.mark.docs
@pytest.mark.parametrize("path", sorted(WITH_EXAMPLES), ids=lambda path: f"{path.parent.name}/{path.name}")
def test_the_references_examples_run(path):
    module = importlib.import_module(".".join(path.relative_to(ROOT).with_suffix("").parts))
    failed, tried = doctest.testmod(module, extraglobs={"bp": bp, "pm": pm})
    assert tried
    assert not failed
