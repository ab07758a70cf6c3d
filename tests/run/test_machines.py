"""Shared disks, read-only installs, and what Windows does otherwise."""

import errno
import os
import subprocess
import sys
from pathlib import Path

import h5py
import pytest

import sipo_astra as sipo
from sipo_astra.files import write_text
from sipo_astra.job.loading import make_job
from sipo_astra.store.folder import begin, claim_for_new_job
from tests.support.parts import ell


@pytest.mark.parametrize("number", [errno.ENOLCK, errno.ENOSYS, 524])
def test_a_disk_without_locks(cli, monkeypatch, number):
    def refuse(*_):
        raise OSError(number, "no locks")

    with h5py.File("part.h5", "w") as file:
        file["target"] = ell()
    monkeypatch.setattr(pytest.importorskip("fcntl"), "flock", refuse)
    flags = "--angles", 24, "--no-report", "--max-iterations", 10
    status, printed = cli("solve", "part.h5", "-o", "out", *flags)
    assert status == 0 and printed.count("this disk has no locks") == 1
    assert sipo.resume("out", max_iterations=None).status == "optimal"


def test_kernels_run_where_no_cache_can_be_written():
    script = """
import numba.core.caching, tempfile
def refuse(*_, **__):
    raise PermissionError
tempfile.TemporaryFile = refuse  # how Numba tries each folder
import sipo_astra as sipo, trimesh
with tempfile.TemporaryDirectory() as folder:
    trimesh.creation.box([2, 2, 2]).export(f"{folder}/box.stl")
    print(sipo.voxelize(f"{folder}/box.stl", voxel_size=0.5).target.any())
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.stdout == "True\n" and done.stderr.count("NUMBA_CACHE_DIR") == 1, done.stderr


def test_a_file_that_is_briefly_open_elsewhere_is_still_replaced(tmp_path, monkeypatch):
    refusals = [PermissionError(errno.EACCES, "in use")] * 2

    def replace(source, target):
        if refusals:
            raise refusals.pop()
        os.replace(source, target)

    monkeypatch.setattr(Path, "replace", replace)
    write_text(tmp_path / "a.txt", "new")
    assert (tmp_path / "a.txt").read_text() == "new" and not refusals


def test_a_job_file_with_windows_line_ends_is_the_same_job(tmp_path):
    job, path = make_job(ell(), {"angles": 24}), tmp_path / "job.toml"
    begin(tmp_path, job)
    path.write_bytes(path.read_bytes().replace(b"\n", b"\r\n"))
    claim_for_new_job(tmp_path, job, overwrite=False)
    with pytest.raises(sipo.InputError, match="already holds"):
        claim_for_new_job(tmp_path, make_job(ell(), {"angles": 12}), overwrite=False)
