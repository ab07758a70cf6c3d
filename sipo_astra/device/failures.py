"""Errors across ranks: no rank may be left waiting for one that has given up."""

import sys
import traceback
from collections.abc import Iterator
from contextlib import contextmanager

from ..errors import DamagedError, DeviceError, InputError, first_line, os_message
from .communicator import Communicator

_KINDS = InputError, DeviceError, DamagedError


@contextmanager
def shared_errors(communicator: Communicator) -> Iterator[None]:
    """For steps without communication. Bad input on one rank becomes the same error on all."""
    if communicator.size == 1:
        yield
        return
    fault, kind = "", 0
    with abort_on_error(communicator):
        try:
            yield
        except InputError as error:
            fault, kind = str(error), _KINDS.index(type(error)) if type(error) in _KINDS else 0
        except OSError as error:
            fault = os_message(error)
    if fault := communicator.text_of_first(fault):
        raise _KINDS[int(communicator.gather(kind).max())](fault)


@contextmanager
def device_errors(advice: str = "") -> Iterator[None]:
    """CuPy's errors have no common base: cuFFT, cuBLAS, CUDA and its memory each have their own."""
    try:
        yield
    except Exception as error:
        if not type(error).__module__.startswith("cupy"):
            raise
        raise DeviceError(f"the GPU failed ({first_line(error)}){advice}") from error


@contextmanager
def abort_on_error(communicator: Communicator) -> Iterator[None]:
    """For steps with communication. A rank that fails ends them all; checkpoints stay whole."""
    try:
        yield
    except BaseException as error:
        if communicator.size > 1:
            known = isinstance(error, InputError | OSError)
            cause = f"{error}\n" if known else traceback.format_exc()
            print(
                f"sipo: rank {communicator.rank} failed: {cause}",
                end="",
                file=sys.stderr,
                flush=True,
            )
            communicator.abort(130 if isinstance(error, KeyboardInterrupt) else 2 if known else 1)
        raise
