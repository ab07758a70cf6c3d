"""The processes that share a solve. One process alone needs no MPI."""

import os
from collections.abc import Sequence
from importlib import import_module
from typing import Any

import numpy as np

from ..arrays import Array, is_on_device, through_host
from ..errors import InputError, first_line

_LAUNCHER_SIZES = ("PMI_SIZE", "OMPI_COMM_WORLD_SIZE", "MV2_COMM_WORLD_SIZE")
_SLURM_SIZE = "SLURM_STEP_NUM_TASKS"  # set by srun, and not by an allocation alone


def _launched_size() -> tuple[str, str]:
    """The variable in which a launcher says how many processes it started, and that number."""
    is_shell = "SLURM_PTY_PORT" in os.environ and "PMIX_RANK" not in os.environ  # of srun --pty
    for name in _LAUNCHER_SIZES if is_shell else (*_LAUNCHER_SIZES, _SLURM_SIZE):
        if name in os.environ:
            return name, os.environ[name]
    return ("PMIX_RANK", "") if "PMIX_RANK" in os.environ else ("", "1")  # PMIx does not say


def _unstarted_mpi() -> Any:
    try:
        import mpi4py

        mpi4py.rc(initialize=False, finalize=True)
        return import_module("mpi4py.MPI")
    except (ImportError, RuntimeError) as error:
        raise InputError(
            f"started by an MPI launcher, but mpi4py does not load ({first_line(error)}); "
            "install the 'mpi' extra"
        ) from None


class Communicator:
    """Every method is collective. Only raw buffers travel, never pickles."""

    def __init__(self, mpi: Any = None) -> None:
        self._mpi = mpi
        self.rank: int = mpi.rank if mpi else 0
        self.size: int = mpi.size if mpi else 1
        self.bytes_sent = 0
        self.machine_rank, self.machine_size = 0, 1
        if mpi:
            from mpi4py import MPI

            machine = mpi.Split_type(MPI.COMM_TYPE_SHARED)
            self.machine_rank, self.machine_size = machine.rank, machine.size
            machine.Free()

    @classmethod
    def launched(cls) -> "Communicator":
        """The ranks that `mpiexec` or `srun` started, or this process alone."""
        variable, size = _launched_size()
        if size == "1":
            return cls()
        mpi = _unstarted_mpi()
        vendor = mpi.get_vendor()[0]
        foreign = variable.startswith("OMPI") and vendor != "Open MPI"  # MPICH would abort in Init
        if not foreign and not mpi.Is_initialized():
            mpi.Init_thread()
        if foreign or (size.isdigit() and mpi.COMM_WORLD.size == 1):
            raise InputError(
                f"the launcher started {size} processes ({variable}), which mpi4py's {vendor} "
                "cannot join; use the mpiexec that came with that MPI, or srun --mpi=pmix or "
                f"pmi2. For separate jobs, unset {variable}"
            )
        return cls(mpi.COMM_WORLD if mpi.COMM_WORLD.size > 1 else None)

    @property
    def leads(self) -> bool:
        return self.rank == 0

    def join(self, rows: Array, counts: Sequence[int]) -> Array:
        """Every rank's rows, in order of rank. `counts` says how many each has."""
        if not self._mpi:
            return rows
        if is_on_device(rows):
            return through_host(lambda rows: self.join(rows, counts), rows)
        joined = np.empty((sum(counts), *rows.shape[1:]), rows.dtype)
        row_size = int(np.prod(rows.shape[1:]))
        self._mpi.Allgatherv(np.ascontiguousarray(rows), [joined, [row_size * c for c in counts]])
        self.bytes_sent += rows.nbytes * (self.size - 1)
        return joined

    def join_all(self, *arrays: Array) -> list[Array]:
        """The same for several arrays of one length, which only their own rank knows."""
        counts = self.gather(len(arrays[0]))[:, 0].astype(int).tolist()
        return [self.join(array, counts) for array in arrays]

    def gather(self, *numbers: float) -> Array:
        """(rank, number)."""
        return self.join(np.array([numbers], np.float64), [1] * self.size)

    def stacked(self, array: Array) -> Array:
        """(rank, ...). Every rank gives an array of the same shape."""
        return self.join(array[None], [1] * self.size)

    def of_leader(self, array: Array) -> Array:
        return self.stacked(array)[0]

    def text_of_first(self, text: str) -> str:
        """The first text that is not empty, for all to act on."""
        data = np.frombuffer(text.encode(errors="replace"), np.uint8)
        counts = [int(count) for count in self.gather(len(data))[:, 0]]
        length = next(filter(None, counts), 0)
        return self.join(data, counts)[:length].tobytes().decode() if length else ""

    def exchange(
        self, sends: Sequence[tuple[int, Array]], receives: Sequence[tuple[int, Array]]
    ) -> None:
        """Send to and receive from ranks. Between two ranks, both must list the same order."""
        if not sends and not receives:
            return
        outgoing = [(rank, np.ascontiguousarray(array)) for rank, array in sends]
        requests = [self._mpi.Irecv(array, source=rank) for rank, array in receives]
        requests += [self._mpi.Isend(array, dest=rank) for rank, array in outgoing]
        type(requests[0]).Waitall(requests)
        self.bytes_sent += sum(array.nbytes for _, array in sends)

    def abort(self, status: int) -> None:
        """End every rank. The others may be waiting for this one, and would wait for ever."""
        if self._mpi:
            self._mpi.Abort(status)
