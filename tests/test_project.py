"""The project's files agree with each other, and the docs' commands run."""

import ast
import re
import shlex
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest
import yaml
from packaging.requirements import Requirement

import sipo_astra as sipo

ROOT = Path(__file__).parents[1]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
# Conda-forge has no Embree for Python. The environment gets it from pip, with the package.
IN_CONDA = [name for name in PROJECT["dependencies"] if not name.startswith("embreex")]
# Each room may import only from those before it.
ROOMS = [
    "errors", "arrays", "files", "migrations", "progress", "device", "physics", "formats",
    "geometry", "job", "part", "operators", "pdhg", "voxels", "surface", "setup", "proof",
    "printing", "store", "outputs", "calibration", "run", "api", "app", "cli",
]  # fmt: skip


def test_the_conda_file_keeps_in_step():
    listed = yaml.safe_load((ROOT / "environment.yml").read_text())["dependencies"]
    extras = PROJECT["optional-dependencies"]
    wanted = [
        *IN_CONDA,
        *extras["gpu"],
        *extras["app"],
        extras["mpi"][0],
        "python" + PROJECT["requires-python"],
    ]
    for pip, conda in {
        "matplotlib": "matplotlib-base",
        "mapbox-": "mapbox_",
        "cupy-cuda12x[ctk]": "cupy",
        "==": "=",
    }.items():
        wanted = [name.replace(pip, conda) for name in wanted]
    assert {name for name in listed if isinstance(name, str)} - {
        "pip",
        "pytest",
        "pytest-xdist",
        "pyyaml",
    } == set(wanted)


def test_the_conda_recipe_keeps_in_step():
    recipe = yaml.safe_load((ROOT / "conda/recipe.yaml").read_text())
    listed = {
        name.replace(" ", "").replace("-base", "").replace("_", "-")
        for name in recipe["requirements"]["run"]
    }
    assert listed == {*IN_CONDA, "python" + PROJECT["requires-python"]}
    cited = yaml.safe_load((ROOT / "CITATION.cff").read_text())
    assert recipe["package"]["version"] == cited["version"] == sipo.__version__


@pytest.mark.parametrize("lock", ["requirements.lock", "requirements-dev.lock"])
def test_the_lock_files_pin_what_is_required(lock):
    text = (ROOT / lock).read_text()
    pins = dict(re.findall(r"^([\w-]+)==(\S+)", text, re.M))
    assert "://" not in text
    for requirement in map(Requirement, PROJECT["dependencies"]):
        assert pins[requirement.name] in requirement.specifier


def test_imports_point_against_the_flow_of_data():
    for path in (ROOT / "sipo_astra").rglob("*.py"):
        parts = path.relative_to(ROOT / "sipo_astra").with_suffix("").parts
        for node in (
            ast.walk(ast.parse(path.read_text(encoding="utf-8"))) if parts[0] in ROOMS else ()
        ):
            if isinstance(node, ast.ImportFrom) and node.level == len(parts) and node.module:
                assert ROOMS.index(node.module.split(".")[0]) <= ROOMS.index(parts[0]), path


def test_the_surface_solver_has_few_tuned_numbers_and_gives_a_reason_for_each():
    """Those that only stop a loop, bound the memory or allow for rounding are not tuned."""
    untuned = r"_?(MOST_\w+|UNBOUNDED|PATIENCE|PROJECTIONS|FURTHEST_MOVES|WIDEST_MARGIN|ROUNDING"
    untuned += "|PAST_THE_SURFACE|CELLS_A_LAYER|OCTANTS)"
    package, tuned = ROOT / "sipo_astra", 0
    for path in set((package / "surface").rglob("*.py")) - {package / "surface/grading.py"}:
        lines = path.read_text(encoding="utf-8").splitlines()
        for node in ast.parse("\n".join(lines)).body:
            line = lines[node.lineno - 1]
            if isinstance(node, ast.Assign) and not re.match(untuned, line):
                values = [own.value for own in ast.walk(node) if isinstance(own, ast.Constant)]
                count = sum(isinstance(value, int | float) for value in values)
                assert not count or "#" in line or lines[node.lineno - 2].startswith("#"), line
                tuned += count
    assert tuned <= 45


def test_it_runs_without_the_optional_libraries():
    script = """
import sys
sys.modules.update(astra=None, cupy=None, mpi4py=None, flask=None)
import numpy, sipo_astra as sipo
from sipo_astra.cli.main import run
assert run(["app"]) == 2
print(sipo.solve(numpy.pad(numpy.ones((3, 3)), 4), angles=12).backend)
"""
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "cpu\n"


@pytest.mark.parametrize(
    ("page", "made"),
    [
        (
            "printing.md",
            ["handed/handed_9rpm.mp4", "handed_9rpm.mp4", "cured.stl", "handed/report.html"],
        ),
        (
            "recipes.md",
            ["graded/report.html", "drilled/result.h5", "pair/result.h5", "handle/result.h5"],
        ),
        ("dmd.md", ["disc/frames/patterns.npz", "disc/frames/playback.json"]),
        ("scenes.md", ["cells/report.html", "gear/result.h5", "cuvette/result.h5"]),
        ("batch.md", ["runs/batch.csv", "runs/wide/result.h5", "runs/frames-0.6/image0047.png"]),
    ],
)
def test_the_walks(cli, tmp_path, page, made):
    text = (ROOT / "docs" / page).read_text(encoding="utf-8")
    for language, block in re.findall(r"```(\w+)\n(.*?)```", text, re.S):
        if language == "toml" and block.startswith("# "):
            (tmp_path / block.split()[1]).write_text(block)
        elif language == "toml":
            (tmp_path / "printer.toml").write_text(block, encoding="utf-8")
            assert cli("calibrate", "--printer", "printer.toml", "-o", "own")[0] == 0
        elif language == "csv":
            (tmp_path / "align/plates.csv").write_text(block)
        elif language == "python":
            exec(block, {})
        for line in block.splitlines() if language == "sh" else ():
            status, printed = cli(*shlex.split(line)[1:])
            assert status == 0 and "not print" not in printed, printed
    assert all((tmp_path / name).exists() for name in made)


def test_links_between_the_docs_lead_somewhere():
    for page in [ROOT / "README.md", *(ROOT / "docs").glob("*.md")]:
        for link, anchor in re.findall(
            r"\]\(([\w/.-]+)(?:#([\w-]+))?\)", page.read_text(encoding="utf-8")
        ):
            assert (page.parent / link).exists(), (page, link)
            if anchor:
                titles = re.findall(
                    r"^#+ (.*)", (page.parent / link).read_text(encoding="utf-8"), re.M
                )
                assert anchor in [
                    re.sub("[,.]", "", title.lower()).replace(" ", "-") for title in titles
                ], (
                    page,
                    anchor,
                )
