"""A job that is let in under its own estimate stays within it."""

import re
import subprocess
import sys

import pytest
import trimesh

from tests.support.parts import SIPO

PEAK = """
import resource, subprocess, sys
subprocess.run(sys.argv[1:], stdout=subprocess.DEVNULL, check=True)
print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss >> 10)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="reads the peak in Linux's unit")
def test_with_oxygen_a_lamp_and_a_printers_own_pixels(cli):
    trimesh.creation.box([4, 4, 2]).export("a.stl")
    job = "slice a.stl -o out --printer opencal --voxel-size 0.56 --angles 24 --gap 0.2"
    job = [*job.split(), "--intensity", "40", "--resin-dose", "100", "--memory-limit"]
    limit = int(re.search(r"--memory-limit (\d+)M", cli(*job, "310M")[1])[1])
    peak = subprocess.check_output([sys.executable, "-c", PEAK, *SIPO, *job, f"{limit}M"])
    assert limit / 2 < int(peak) <= limit
