"""The entry point, and the one place where errors become exit statuses."""

import gc
import io
import os
import sys
from collections.abc import Sequence
from typing import NoReturn

import click

from .. import __version__
from ..errors import InputError
from . import display, job_commands, tool_commands


@click.group(context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110})
@click.version_option(__version__, prog_name="sipo-astra")
def sipo() -> None:
    """The best patterns for a tomographic volumetric print, with a proof. Try: sipo demo"""


for module in (job_commands, tool_commands):
    for command in vars(module).values():
        if isinstance(command, click.Command):
            sipo.add_command(command)


def run(arguments: Sequence[str] | None = None) -> int:
    try:
        return int(sipo.main(arguments, prog_name="sipo", standalone_mode=False) or 0)
    except click.ClickException as error:
        if display.leads():
            error.show()
        return error.exit_code
    except (click.Abort, KeyboardInterrupt):
        return job_commands.INTERRUPTED
    except (InputError, OSError, MemoryError) as error:
        display.say(f"sipo: {job_commands.cause_of(error)}", error=True)
        return job_commands.BAD_INPUT


def main() -> NoReturn:
    # BLAS has only tiny sums to do here, and its idle threads would spin on the kernels' cores.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    gc.set_threshold(100_000)  # loading the libraries makes many objects, and little garbage
    status = run()
    gc.freeze()  # collecting on the way out would take half a second
    sys.exit(status)
