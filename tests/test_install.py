"""The package as a user gets it, outside the checkout."""

import subprocess
import sys

import pytest
from support import FIELD, ROOT


@pytest.mark.slow
@pytest.mark.parametrize("source", ["wheel", "git"])
def test_an_installed_command_ranks_every_curve(source, tmp_path, monkeypatch):
    monkeypatch.delenv("PYTHONPATH", raising=False)

    def run(*command):
        return subprocess.run(list(map(str, command)), cwd=tmp_path, check=True, capture_output=True, text=True).stdout

    uv, programs = (sys.executable, "-m", "uv"), tmp_path / "env" / "bin"
    run(*uv, "venv", "--python", sys.executable, "env")
    if source == "wheel":
        run(*uv, "build", "--out-dir", tmp_path, ROOT)
    run(*uv, "pip", "install", "--python", "env", next(tmp_path.glob("*.whl"), f"git+{ROOT.as_uri()}"))
    example = run(
        programs / "python", "-c", "import bafta_pymc as bp; print(bp.datasets.example_path('aggregated'))"
    ).strip()
    assert example.startswith(str(tmp_path))
    ranking = run(
        programs / "bafta",
        "fertility",
        FIELD / "lion.csv" if FIELD.is_dir() else example,
        "--curve",
        "all",
        "--out",
        "out",
    )
    assert "skewLogistic" in ranking
    assert len(list((tmp_path / "out").glob("*_fertility.png"))) == 11
