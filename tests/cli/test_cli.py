"""The `bafta` command."""

import os
import subprocess
import sys

import pandas as pd
import pytest
from distributed import LocalCluster
from support import ROOT, example, python

import bafta_pymc as bp
from bafta_pymc.cli.app import main

DATA = ROOT / "data"
QUICK = ("--draws", 60, "--tune", 100, "--chains", 2, "--seed", 1, "--cores", 1)


@pytest.fixture
def bafta(capsys, monkeypatch, tmp_path):
    def run(*arguments):
        monkeypatch.chdir(tmp_path)
        monkeypatch.setattr(sys, "argv", ["bafta", *map(str, arguments)])
        with pytest.raises(SystemExit) as stop:
            main()
        return stop.value.code or 0, *capsys.readouterr()

    return run


def test_curves_are_ranked_written_and_resumed(bafta, tmp_path):
    command = (
        "fertility",
        DATA / "simulated_aggregated.csv",
        "--curve",
        "quadratic",
        "--curve",
        "GAMMA",
        "--out",
        "out",
        *QUICK,
    )
    code, printed, _ = bafta(*command)
    assert code == 0
    assert pd.read_csv(tmp_path / "out" / "ranking.csv")["curve"].tolist() == ["gamma", "quadratic"]
    assert {"curves.png", "gamma_traces.png", "gamma_quantities.csv", "report.html"} < {
        path.name for path in (tmp_path / "out").iterdir()
    }
    (tmp_path / "out" / "gamma.nc").unlink()
    _, again, notes = bafta(*command)
    assert again == printed
    assert "1 finished fit(s)" in notes


@pytest.mark.long
def test_a_second_process_changes_no_table_or_plot(tmp_path):
    curves = [f"--curve={name}" for name in ("beta", "skewNormal", "PeristeraKostaki", "gamma", "quadratic")]
    command = ("-m", "bafta_pymc", "fertility", DATA / "simulated_aggregated.csv", *curves, "--seed=1")
    alone, shared = (python(*command, f"--cores={cores}", "--out", tmp_path / cores) for cores in "12")
    assert (shared.returncode, shared.stderr) == (0, alone.stderr)
    written = [*(tmp_path / "1").glob("*.csv"), *(tmp_path / "1").glob("*.png")]
    assert len(written) > 2 * len(curves)
    assert [path.name for path in written if path.read_bytes() != (tmp_path / "2" / path.name).read_bytes()] == []


@pytest.mark.long
def test_a_scheduler_gives_the_same_fit(bafta, tmp_path):
    command = ("fertility", DATA / "simulated_aggregated.csv", "--curve", "gamma", *QUICK)
    with LocalCluster(
        n_workers=1, processes=False, protocol="tcp", host="127.0.0.1", dashboard_address=None
    ) as cluster:
        assert bafta(*command, "--out", "there", "--scheduler", cluster.scheduler_address)[0] == 0
        assert cluster.scheduler.n_tasks == 1
    here = bp.fertility.fit(command[1], curve="gamma", draws=60, tune=100, chains=2, seed=1)
    pd.testing.assert_frame_equal(bp.load(tmp_path / "there" / "gamma.nc").summary(), here.summary())


@pytest.mark.long
def test_results_are_written_when_the_reader_of_a_pipe_has_left(tmp_path):
    reader, writer = os.pipe()
    os.close(reader)
    arguments = map(str, ("vital-rates", DATA / "simulated_vital_rates.csv", "--out", tmp_path, *QUICK))
    subprocess.run([sys.executable, "-m", "bafta_pymc", *arguments], stdout=writer, check=True)
    os.close(writer)
    assert (tmp_path / "report.html").exists()


@pytest.mark.long
def test_labels_stay_text_everywhere(bafta, tmp_path):
    labels = {"A": "<script>alert(1)</script>", "B": r"$\oops{$", "C": "=1+1", "D": "a/b \x1b[31m"}
    example("regions").query("region < 'E'").replace({"region": labels}).to_csv(tmp_path / "odd.csv", index=False)
    code, printed, _ = bafta("fertility", "odd.csv", "--group", "region", "--covariate", "rainfall", *QUICK)
    out = tmp_path / "odd-results"
    page = (out / "report.html").read_text(encoding="utf-8")
    assert code == 0
    assert "\x1b" not in printed
    assert "<script" not in page
    assert "&lt;script&gt;" in page
    assert "level_effect[rainfall]" in page
    assert "\n'=1+1," in (out / "PeristeraKostaki_quantities.csv").read_text()
    assert set(bp.load(out / "PeristeraKostaki.nc").quantities()["group"].values) == set(labels.values())


@pytest.mark.parametrize(
    ("command", "file", "flags"),
    [
        ("ticks", "ticks.csv", ["--covariate", "humidity"]),
        ("vital-rates", "vital_rates.csv", ["--method", "gibbs"]),
        ("prevalence", "prevalence.toml", []),
        ("fertility", "births.csv", ["--gestation", 1, "--no-frailty"]),
    ],
)
@pytest.mark.long
def test_every_family_has_a_subcommand(bafta, tmp_path, command, file, flags):
    code, printed, _ = bafta(command, DATA / f"simulated_{file}", "--out", "out", *flags, *QUICK)
    assert code == 0
    assert repr(bp.load(next((tmp_path / "out").glob("*.nc")))) in printed
    assert f"Family          : {command.replace('-', ' ')}" in bafta("check", DATA / f"simulated_{file}")[1]


@pytest.mark.parametrize(
    ("arguments", "content", "message"),
    [
        (["fertility", "absent.csv"], "", "cannot be read"),
        (["fertility", "in.csv"], "Age,nParents,nOffspring\n2,5,-3\n3,5,1\n", "in.csv, row 2: nOffspring is -3"),
        (["fertility", DATA / "simulated_aggregated.csv", "--curve", "gama"], "", 'Did you mean "gamma"'),
        (["ticks", DATA / "simulated_ticks.csv", "--cuts", "ten"], "", "--cuts is"),
        (["prevalence", "in.toml"], "sources = [", "not valid TOML"),
        (["prevalence", "in.toml"], '[sources.a]\nmodel = "normal"\nfile = "a.csv"\nsdd = "x"', 'Did you mean "sd"'),
    ],
)
def test_bad_input_is_one_message(bafta, tmp_path, arguments, content, message):
    for name in ("in.csv", "in.toml"):
        (tmp_path / name).write_text(content)
    code, printed, error = bafta(*arguments)
    assert (code, printed, error.count("\n")) == (1, "", 1)
    assert message in error
    assert not list(tmp_path.glob("*-results"))


def test_check_remarks_on_odd_rates_without_pymc(tmp_path):
    table = example("aggregated")
    table["Fertility"] = table["nOffspring"] / table["nParents"]
    table.loc[4, "nOffspring"] = 9000
    table.to_csv(tmp_path / "odd.csv", index=False)
    run = python("-X", "importtime", "-m", "bafta_pymc", "check", tmp_path / "odd.csv", check=True)
    assert "row 6: the rate of" in run.stdout
    assert "row 6: Fertility is far" in run.stdout
    assert "pytensor" not in run.stderr
    assert "numpy" not in python("-X", "importtime", "-m", "bafta_pymc", "--help", check=True).stderr
