"""No command replaces a file of the user's, or leaves one job's files under another's name."""

import errno
import shutil
from pathlib import Path

import numpy as np
import pytest
import tomli_w
import trimesh

import sipo_astra as sipo
from sipo_astra.outputs.frame_files import FrameFiles
from sipo_astra.run import jobs
from tests.support.parts import ell

PRINTER = {"width": 32, "height": 16, "pixel_size": 0.5, "vial_diameter": 7}
QUICK = "--angles 12 --max-iterations 20"
MINE = b"a year of somebody's work\n"
COMMANDS = [
    f"slice a.stl -o new --printer video.toml {QUICK}",
    f"slice a.stl -o new --printer frames.toml --no-report {QUICK}",
    f"solve a.stl -o new --resolution 12 --no-report {QUICK}",
    "export done -o new/a.mp4",
    "export done -o new/frames",
    "export done -o new/a.npz",
    "export done -o new/a.stl",
    "report done -o new/mine.html",
    "voxelize a.stl -o new/a.npz --resolution 12",
    "calibrate --printer frames.toml -o new",
    "fit-resin depth.csv -o new/resin.toml",
]


@pytest.fixture(scope="module")
def inputs(tmp_path_factory):
    folder = tmp_path_factory.mktemp("inputs")
    trimesh.creation.box([3, 3, 2]).export(folder / "a.stl")
    trimesh.creation.box([2, 4, 2]).export(folder / "b.stl")
    (folder / "frames.toml").write_text(tomli_w.dumps(PRINTER | {"width": 256, "height": 256}))
    (folder / "video.toml").write_text(tomli_w.dumps(PRINTER | {"player": "opencal"}))
    (folder / "depth.csv").write_text("dose (mJ/cm2),depth (mm)\n100,1\n200,2\n400,3\n")
    job = {"printer": folder / "frames.toml", "angles": 12, "gap": 0.2, "report": False}
    sipo.slice(folder / "a.stl", folder / "done", **job)
    return folder


@pytest.fixture
def run(cli, inputs, tmp_path):
    shutil.copytree(inputs, tmp_path, dirs_exist_ok=True)
    return lambda command: cli(*command.split())


@pytest.mark.parametrize("command", COMMANDS)
def test_a_file_of_the_users_at_any_path_that_a_command_writes_stays_whole(run, command):
    assert run(command)[0] == 0
    written = [path for path in sorted(Path("new").rglob("[!.]*")) if path.is_file()]
    frames = [path for path in written if path.name.startswith("image")]
    some = np.random.default_rng(0).permutation(frames)[:2]
    assert written
    for path in [*(own for own in written if own not in frames), *some]:
        shutil.rmtree("new")
        path.parent.mkdir(parents=True)
        path.write_bytes(MINE)
        status, said = run(command)
        assert (status, path.read_bytes()) == (2, MINE) and "--overwrite" in said, path
        assert [own for own in Path("new").rglob("*") if own.is_file()] == [path]


def test_resume_replaces_its_own_files_but_not_one_that_was_edited(run):
    assert run(f"slice a.stl -o out --printer video.toml {QUICK}")[0] == 0
    assert run("resume out --max-iterations 30")[0] == 0
    paths = [Path("out", name) for name in ("a_9rpm.mp4", "report.html", "summary.json")]
    for path in paths:
        written = path.read_bytes()
        path.write_bytes(written + MINE)
        status, said = run("resume out --max-iterations 40")
        assert status == 2 and path.name in said and path.read_bytes() == written + MINE
        path.write_bytes(written)
    for path in paths:
        path.write_bytes(path.read_bytes() + MINE)
    assert run("resume out --max-iterations 40 --overwrite")[0] == 0
    assert not any(MINE in path.read_bytes() for path in paths)


def test_a_job_that_is_killed_as_it_replaces_another_keeps_none_of_it(run, monkeypatch):
    def killed(*arguments):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(jobs, "_go_on", killed)
        again = f"slice b.stl -o done --printer frames.toml --no-report {QUICK} --overwrite"
        assert run(again)[0] == 130
    assert run("export done -o b.npz")[0] == 2 and not Path("b.npz").exists()
    assert run("resume done")[0] == 0
    part = sipo.load("done").target.any(axis=0)
    assert (part.any(axis=0).sum(), part.any(axis=1).sum()) == (4, 8)


def test_a_full_disk_at_the_video_is_a_failure_until_it_is_written(run, monkeypatch):
    def full(*arguments):
        raise OSError(errno.ENOSPC, "No space left on device")

    with monkeypatch.context() as patch:
        patch.setattr(FrameFiles, "write", full)
        for command in (f"slice a.stl -o out --printer video.toml {QUICK}", "resume out"):
            status, said = run(command)
            assert status == 2 and "no file was written" in said
    assert run("resume out")[0] == 0 and Path("out/a_9rpm.mp4").exists()


def test_the_report_names_no_folder(tmp_path):
    (folder := tmp_path / "secret project").mkdir()
    np.save(folder / "part.npy", ell())
    sipo.slice(folder / "part.npy", folder / "out", angles=12, max_iterations=20)
    page = (folder / "out/report.html").read_text(encoding="utf-8")
    assert "part.npy" in page and "secret" not in page and tmp_path.name not in page
