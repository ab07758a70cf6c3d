import json
import subprocess
import sys

import h5py
import numpy as np
import pytest

import sipo_astra as sipo
from sipo_astra.cli.main import sipo as group
from tests.support.parts import ell

QUICK = "--angles", 24, "--no-report"


def test_the_output_folder(cli, tmp_path):
    np.save("part.npy", ell())
    status, printed = cli(
        "solve", "part.npy", "-o", "out", "--angles", 24, "--weights", 3, 1, "--peak-cap", "none"
    )
    assert status == 0 and "It will print" in printed and "\x1b" not in printed
    names = {path.name for path in (tmp_path / "out").glob("[!.]*")}
    assert names == {"result.h5", "summary.json", "job.toml", "checkpoint.h5", "report.html"}
    same = sipo.solve(ell(), angles=24, weights=(3, 1), peak_cap=None)
    assert json.loads((tmp_path / "out/summary.json").read_text())["objective"] == same.objective
    with h5py.File("out/result.h5") as file:
        assert file.attrs["format_version"] == 2
        assert (file["projections"].shape, file["projections"].dtype) == ((24, 1, 20), np.float32)
        assert (
            file["target"].shape == file["dose"].shape == file["multipliers"].shape == (1, 20, 20)
        )


def test_an_earlier_result_stays_unless_it_is_replaced(cli):
    np.save("part.npy", ell())
    cli("solve", "part.npy", "-o", "out", *QUICK)
    first = sipo.load("out")
    status, printed = cli("solve", "part.npy", "-o", "out", *QUICK)
    assert status == 2 and "--overwrite" in printed
    assert cli("solve", "absent.npy", "-o", "out", "--overwrite")[0] == 2 and first.dose.any()
    assert cli("solve", "part.npy", "-o", "out", *QUICK, "--overwrite", "--band", 2)[0] == 0
    with pytest.raises(sipo.InputError, match="replaced"):
        first.read("dose")


def test_one_failure_does_not_stop_a_batch(cli, tmp_path):
    (tmp_path / "more").mkdir()
    for name in ("=a.npy", "more/=a.npy"):
        np.save(name, ell())
    status, printed = cli("solve", "=a.npy", "absent.stl", "more/=a.npy", "-o", "out", *QUICK)
    rows = [line.split(",")[:3] for line in (tmp_path / "out/batch.csv").read_text().splitlines()]
    assert status == 2 and "absent.stl: no such file" in printed
    assert rows[1:] == [
        ["'=a.npy", "'=a", "optimal"],
        ["absent.stl", "absent", "failed"],
        ["more/=a.npy", "'=a-2", "optimal"],
    ]


def test_a_sweep_writes_its_table_and_plot(cli, tmp_path):
    np.save("part.npy", ell())
    assert (
        cli(
            "sweep",
            "part.npy",
            "-o",
            "out",
            "--over",
            "inhibit",
            "--values",
            "0.3,0.05",
            "--angles",
            24,
        )[0]
        == 0
    )
    rows = [line.split(",")[:2] for line in (tmp_path / "out/sweep.csv").read_text().splitlines()]
    assert rows == [["inhibit", "status"], ["0.05", "infeasible"], ["0.3", "optimal"]]
    assert (tmp_path / "out/sweep.png").exists()


def test_the_demo_says_what_to_open(cli):
    status, printed = cli("demo")
    assert status == 0 and "It will print" in printed and "report.html in a browser" in printed


def test_the_doctor_checks_each_backend(cli, doubles, monkeypatch):
    doubles()
    monkeypatch.setattr("sipo_astra.run.doctor._PAIR", (2, 16, 24))  # the doubles are slow
    monkeypatch.setattr(
        "sipo_astra.device.astra_cpu.import_astra",
        lambda: (_ for _ in ()).throw(sipo.InputError("absent")),
    )
    status, printed = cli("doctor")
    assert status == 0 and printed.count(" ok; ") == 4 and "not usable: absent" in printed


@pytest.mark.parametrize("name", group.commands)
def test_every_command_has_help(cli, name):
    status, printed = cli(name, "--help")
    assert status == 0 and f"Usage: sipo {name}" in printed


def test_a_mistyped_flag_gets_the_nearest(cli):
    status, printed = cli("solve", "a.stl", "-o", "out", "--tolerence", 0.1)
    assert status == 2 and "--tolerance" in printed


def test_help_loads_nothing_heavy():
    script = """
import sys, sipo_astra.cli.main
sipo_astra.cli.main.run(["--help"])
print("loaded", {"numpy", "pydantic"} & set(sys.modules))
"""
    assert (
        "loaded set()"
        in subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stdout
    )
