"""What is over a limit is refused from its size, before it takes the memory."""

import tracemalloc
import zipfile

import h5py
import numpy as np
import pytest
import trimesh

import sipo_astra as sipo


def refused(cause, *arguments, **settings):
    tracemalloc.start()
    try:
        with pytest.raises(sipo.InputError, match=cause):
            sipo.slice(*arguments, **settings)
        assert tracemalloc.get_traced_memory()[1] < 100 << 20
    finally:
        tracemalloc.stop()


def test_a_fine_grid(tmp_path):
    trimesh.creation.box([4, 4, 2]).export(tmp_path / "a.stl")
    refused("1200 x 1200.*500 MiB is", tmp_path / "a.stl", resolution=1200, memory_limit="500M")


def test_arrays_that_unpack_to_too_much(tmp_path):
    header = {"descr": "|u1", "fortran_order": False, "shape": (1000,) * 3}
    with zipfile.ZipFile(tmp_path / "a.npz", "w") as archive, archive.open("a.npy", "w") as file:
        np.lib.format.write_array_header_1_0(file, header)
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.create_dataset("target", (1000,) * 3, "u1", chunks=True)
    for name in ("a.npz", "a.h5"):
        refused("1,000,000,000 values.*500 MiB is", tmp_path / name, memory_limit="500M")


@pytest.mark.parametrize("line", ["{} = 1", "[{}]", "printer = {{ {} = 1 }}"])
@pytest.mark.parametrize("part", ["a", '"a"', " 'a' "])
def test_a_key_of_many_parts(tmp_path, line, part):
    (tmp_path / "job.toml").write_text(line.format(".".join([part] * 30_000)))
    refused("32 dotted parts", tmp_path / "job.toml")


def test_a_3mf_whose_relations_are_huge(tmp_path):
    with zipfile.ZipFile(tmp_path / "a.3mf", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("_rels/.rels", b"<r>" + b"<a/>" * (2 << 20) + b"</r>")
        archive.writestr("3D/3dmodel.model", b"<model/>")
    refused("limit of 4 MiB", tmp_path / "a.3mf")
