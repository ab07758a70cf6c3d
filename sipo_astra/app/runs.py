"""The app's jobs. Each is an ordinary output folder, which a process of its own works in.

All that the page shows is read from the folder, so nothing is lost with the app.
"""

import json
import os
import shlex
import subprocess
import sys
import threading
import time
from contextlib import suppress
from itertools import count
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from ..errors import InputError
from ..files import write_text
from ..job.settings import Job
from ..printing import words
from ..printing.verdict import Verdict
from ..store import folder as folders
from ..store.names import JOB, REPORT, SUMMARY
from .workspace import plain_name

# Beside a job's usual files: the page's settings, and what its process tells and is told.
SETTINGS, PROGRESS, QUICK, FAULT = "app.json", "progress.jsonl", "quick.json", "fault.txt"
TITLE, PICTURE, ORIGIN = "title.txt", "picture.png", "origin.txt"
SCAN, COMPARISON = "scan.json", "comparison"
STOP, RUNNING, STARTING = ".stop", ".running", ".starting"
_STARTING_SECONDS = 60  # after which a process that has not begun never will
_MOST_STEPS = 400  # that the page is sent
_NEW_PROCESS_GROUP, _NO_WINDOW = 0x200, 0x8000000  # Windows' flags


class RunQueue:
    def __init__(self, folder: Path) -> None:
        self._folder, self._one_at_a_time = folder, threading.Lock()
        self._removed = folder.with_name("removed")

    def names(self) -> list[str]:
        """The newest first."""
        found = sorted(self._folder.glob(f"*/{SETTINGS}"), key=lambda path: -path.stat().st_mtime)
        return [path.parent.name for path in found]

    def folder(self, name: str) -> Path:
        if name not in self.names():
            raise InputError(f"there is no job named {name!r:.80}")
        return self._folder / name

    def begin(self, job: Job, settings: dict[str, Any], origin: str | None = None) -> str:
        """It starts from the patterns of the job that was its `origin`, if that has any."""
        with self._one_at_a_time:
            stem = plain_name(Path(job.target).stem)[:60]
            names = (f"{stem}-{number}" for number in count(1))
            folder = next(
                self._folder / name
                for name in names
                if not any((home / name).exists() for home in (self._folder, self._removed))
            )
            folder.mkdir()
        folders.begin(folder, job)
        write_text(folder / SETTINGS, json.dumps(settings))
        if origin in self.names():
            write_text(folder / ORIGIN, str(origin))
        self.start(folder.name)
        return folder.name

    def start(self, name: str) -> None:
        folder = self.folder(name)
        with self._one_at_a_time:
            if _is_running(folder):
                return
            for told in (STOP, FAULT):
                (folder / told).unlink(missing_ok=True)
            (folder / STARTING).touch()
            with (folder / "log.txt").open("ab") as log:
                process = subprocess.Popen(
                    [sys.executable, "-P", "-m", "sipo_astra.app.worker", folder],
                    stdin=subprocess.DEVNULL,
                    stdout=log,
                    stderr=log,
                    env={"OPENBLAS_NUM_THREADS": "1"} | os.environ,
                    **detached(sys.platform),
                )
        threading.Thread(target=process.wait, daemon=True).start()

    def stop(self, name: str) -> None:
        (self.folder(name) / STOP).touch()

    def rename(self, name: str, title: str) -> None:
        """Its folder keeps its name, which scripts may know."""
        write_text(self.folder(name) / TITLE, " ".join(title.split())[:120])

    def remove(self, name: str) -> None:
        """It is only moved aside."""
        with self._one_at_a_time:
            if _is_running(folder := self.folder(name)):
                raise InputError(f"{name}: is running; stop it first")
            self._removed.mkdir(0o700, exist_ok=True)
            folder.rename(self._removed / name)

    def removed(self) -> list[dict[str, str]]:
        folders = sorted(path.parent for path in self._removed.glob(f"*/{SETTINGS}"))
        return [{"name": folder.name, "title": _title(folder)} for folder in folders]

    def restore(self, name: str) -> None:
        if name not in [job["name"] for job in self.removed()]:
            raise InputError(f"there is no removed job named {name!r:.80}")
        (self._removed / name).rename(self._folder / name)

    def compare(self, name: str, scan: Path, settings: dict[str, Any]) -> None:
        """Its process then fits this scan."""
        if self.state(name)["state"] != "done":
            raise InputError(f"{name}: must be finished before a scan is set beside it")
        write_text(self.folder(name) / SCAN, json.dumps({"scans": str(scan)} | settings))
        self.start(name)

    def state(self, name: str) -> dict[str, Any]:
        folder = self.folder(name)
        running, summary = _is_running(folder), _json(folder / SUMMARY)
        fault = (folder / FAULT).read_text(encoding="utf-8") if (folder / FAULT).exists() else None
        done = summary and (folder / REPORT).exists() and not running
        state = "done" if done else "failed" if fault else "stopped"
        if running:
            state = "stopping" if (folder / STOP).exists() else "running"
        steps = []
        with suppress(OSError, ValueError):  # its last line may be half written
            for line in (folder / PROGRESS).read_text(encoding="utf-8").splitlines():
                steps.append(json.loads(line))
        played = sorted(folder.glob("*.mp4")) or list(folder.glob("frames"))
        command = "sipo", "slice", str(folder / JOB), "-o", f"{name}-again"
        return {
            "name": name,
            "title": _title(folder),
            "date": (folder / SETTINGS).stat().st_mtime,
            "has_picture": (folder / PICTURE).exists(),
            "comparison": _json(folder / COMPARISON / "comparison.json") is not None,
            "state": state,
            "fault": fault,
            "settings": _json(folder / SETTINGS),
            "quick": _json(folder / QUICK),
            "steps": steps[::-1][:: len(steps) // _MOST_STEPS + 1][::-1],
            "command": subprocess.list2cmdline(command) if os.name == "nt" else shlex.join(command),
            "result": _told(summary) | {"played": played[0].name if played else None}
            if done
            else None,
        }


def detached(platform: str) -> dict[str, Any]:
    """For a process that outlives the app and its Ctrl-C, and has no window to be closed."""
    if platform == "win32":
        return {"creationflags": _NEW_PROCESS_GROUP | _NO_WINDOW}
    return {"start_new_session": True}


def _told(summary: dict[str, Any]) -> dict[str, Any]:
    verdict = Verdict.of(summary)
    advice = (summary["diagnosis"] or {}).get("nearest") or {}
    if remedy := summary.get("remedy"):
        advice = {remedy["setting"]: remedy["value"]}
    figures = words.key_figures(summary)
    return {
        "verdict": verdict.table(),
        "window": summary["simulated"]["window"],
        "figures": figures,
        "advice": advice,
    }


def _title(folder: Path) -> str:
    return (
        (folder / TITLE).exists() and (folder / TITLE).read_text(encoding="utf-8")
    ) or folder.name


def _is_running(folder: Path) -> bool:
    with suppress(OSError):
        if time.time() - (folder / STARTING).stat().st_mtime < _STARTING_SECONDS:
            return True
    try:
        with FileLock(folder / RUNNING, timeout=0.1):
            return False
    except Timeout:
        return True


def _json(path: Path) -> Any:
    try:
        return json.loads(path.read_text(encoding="utf-8"))
    except (OSError, ValueError):
        return None
