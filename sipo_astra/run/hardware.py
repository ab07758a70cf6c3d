"""What a run computes with."""

from dataclasses import dataclass, replace

import numpy as np

from ..device.base import Backend
from ..device.communicator import Communicator
from ..device.cpu import CpuBackend
from ..device.cpu.threads import usable_cores
from ..device.failures import shared_errors
from ..job.settings import Budget
from .backend_choice import choose_backend


@dataclass(frozen=True)
class Hardware:
    backend: Backend
    host: CpuBackend  # for float64 work, which the final proof is made of
    communicator: Communicator
    reason: str  # for this backend

    @classmethod
    def chosen(cls, budget: Budget, ranks: Communicator) -> "Hardware":
        """Collective."""
        with shared_errors(ranks):
            host = CpuBackend(budget.threads or max(1, usable_cores() // ranks.machine_size))
            place = ranks.machine_rank, ranks.machine_size
            backend, reason = choose_backend(budget.backend, host, budget.device, place)
        if np.ptp(ranks.gather(backend is host)):  # ranks must take their steps alike
            backend, reason = host, "not every rank has a GPU"
        return cls(backend, host, ranks, reason)

    def on_cpu(self, reason: str) -> "Hardware":
        return replace(self, backend=self.host, reason=reason)

    def __str__(self) -> str:
        threads, ranks = self.host.workers, self.communicator.size
        text = f"backend {self.backend.name} ({self.reason}), {threads} thread{'s' * (threads > 1)}"
        return f"{text}, {ranks} ranks" if ranks > 1 else text
