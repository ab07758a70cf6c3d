import subprocess
from types import SimpleNamespace

import pytest

from tests.support.parts import SIPO

pytest.importorskip("flask")


@pytest.fixture
def start(tmp_path):
    """Starts the app on a folder of the test's own. It and its jobs end with the test."""
    started = []

    def call():
        command = [*SIPO, "app", "--no-browser", "--folder", tmp_path / "app"]
        started.append(process := subprocess.Popen(command, stdout=subprocess.PIPE, text=True))
        address = process.stdout.readline().split()[1]
        return SimpleNamespace(address=address, process=process, folder=tmp_path / "app")

    yield call
    for job in tmp_path.glob("app/jobs/*"):
        (job / ".stop").touch()
    for process in started:
        process.kill()
        process.communicate()
