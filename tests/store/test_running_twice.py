"""A script that is run again repeats no finished work, and takes no other job for its own."""

import shutil
from pathlib import Path

import numpy as np
import pytest

import sipo_astra as sipo
from sipo_astra.run import jobs, watching
from tests.support.parts import ell, tower

JOB = {"angles": 24, "report": False}


def test_a_batch_that_is_cut_off_in_its_third_job_goes_on_there(cli, monkeypatch):
    names, go_on, begun = [f"part{k}.npy" for k in range(5)], jobs._go_on, []
    for k, name in enumerate(names):
        np.save(name, ell(16 + k))

    def cut_off_once(run, *rest, **named):
        begun.append(run.folder.name)
        if len(begun) == 3:
            raise KeyboardInterrupt
        go_on(run, *rest, **named)

    monkeypatch.setattr(jobs, "_go_on", cut_off_once)
    command = "solve", *names, "-o", "runs", "--angles", 24, "--no-report", "--resume"
    assert [cli(*command)[0] for _ in range(3)] == [130, 0, 0]
    assert begun == [f"part{k}" for k in (0, 1, 2, 2, 3, 4)]
    assert [path.name for path in Path("runs").glob("*.csv")] == ["batch.csv"]


def test_an_unfinished_job_goes_on_and_another_is_refused_by_name(tmp_path):
    np.save(part := tmp_path / "a.npy", tower(4))
    out, unbroken = tmp_path / "out", sipo.solve(part, **JOB)
    assert sipo.solve(part, out, resume=True, max_iterations=20, **JOB).status == "stopped"
    done = sipo.solve(shutil.copy(part, tmp_path / "moved.npy"), out, resume=True, **JOB)
    assert np.array_equal(done.projections, unbroken.projections)
    with pytest.raises(sipo.InputError, match="its angles is 24, and this one's 36"):
        sipo.solve(part, out, resume=True, angles=36)
    np.save(part, tower(5))
    with pytest.raises(sipo.InputError, match="its target has changed"):
        sipo.solve(part, out, resume=True, **JOB)
    anew = sipo.solve(part, out, resume=True, overwrite=True, **JOB)
    assert anew.target.shape[0] == tower(5).shape[0]


def test_every_stage_tells_its_share(tmp_path, monkeypatch):
    monkeypatch.setattr(watching, "_SHORTEST_PAUSE", 0)
    shown, said = [], []
    sipo.slice(tower(4), progress=watching.Watcher(said.append, shown.append), **JOB)
    stages = {status.activity for status in shown if status.share is not None}
    assert stages >= {
        "placing the limits",
        "fitting the surface",
        "bounding the window",
        "simulating the print",
    }
    assert all(0 <= (status.share or 0) <= 1 for status in shown) and "GiB of memory" in said[1]
