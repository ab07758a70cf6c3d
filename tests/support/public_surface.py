"""Everything that a program may rest on, as lines. `python -m` this to list a release's."""

import dataclasses
import inspect
import tempfile
from pathlib import Path

import click
import numpy as np

import sipo_astra as sipo
from sipo_astra.cli.main import sipo as group
from sipo_astra.job.export import Export
from sipo_astra.job.printer import Printer
from sipo_astra.job.settings import Job


def _keys(prefix, value):
    for key, inner in value.items() if isinstance(value, dict) else ():
        yield f"{prefix}.{key}"
        yield from _keys(f"{prefix}.{key}", inner)


def _attributes(prefix, thing):
    names = [f.name for f in dataclasses.fields(thing)] if dataclasses.is_dataclass(thing) else []
    hidden = dir(()) if isinstance(thing, tuple) else ()
    return {f"{prefix}.{n}" for n in (*names, *dir(thing)) if n[0] != "_" and n not in hidden}


def lines():
    found = {f"sipo.{name}" for name in sipo.__all__}
    for name in sipo.__all__:
        if inspect.isfunction(function := getattr(sipo, name)):
            for place, p in enumerate(inspect.signature(function).parameters.values()):
                where = place if p.kind == p.POSITIONAL_OR_KEYWORD else p.kind.name.lower()
                default = "" if p.default is p.empty else f" = {p.default!r}"
                found.add(f"sipo.{name}({where}: {p.name}{default})")
    for model in (Job, Export, Printer):
        found |= {f"{model.__name__}.{n} = {f.default!r}" for n, f in model.model_fields.items()}
    for name, command in group.commands.items():
        for p in command.get_params(click.Context(command)):
            if "--help" in p.opts:
                continue
            flags = (*p.opts, *p.secondary_opts) if isinstance(p, click.Option) else ["ARGUMENT"]
            found |= {f"sipo {name} {flag} takes {p.nargs}" for flag in flags}
    part, seen = np.pad(np.ones((4, 3)), 4), []
    result = sipo.solve(part, angles=24, progress=seen.append)
    refuted = sipo.solve(part, angles=24, inhibit=0.01)
    with tempfile.TemporaryDirectory() as folder:
        exported = sipo.export(result, Path(folder, "frames"), intensity=1, resin_dose=1)
    for name, thing in {
        "Result": result, "Exported": exported, "Status": seen[-1], "Voxels": sipo.voxelize(part),
        "to_astra()": result.to_astra(), "to_tigre()": result.to_tigre(),
        "to_tigre().geometry": result.to_tigre().geometry,
    }.items():  # fmt: skip
        found |= _attributes(name, thing)
    for name, table in {
        "summary": result.summary | {"diagnosis": refuted.summary["diagnosis"]},
        "exposure": exported.exposure, "evaluate()": sipo.evaluate(result),
        "sweep()": sipo.sweep(part, values=[0.2], angles=24)[0], "figures()": sipo.figures(result),
    }.items():  # fmt: skip
        found |= set(_keys(name, table))
    return sorted(found)


if __name__ == "__main__":
    print("\n".join(lines()))
