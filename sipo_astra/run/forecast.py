"""About how long a new job will take, and how much memory."""

from ..setup.model import Model
from .hardware import Hardware

# A slice takes about this long on two cores, for so many voxels times angles. Small jobs have
# more of their points on the surface, so the time grows more slowly than that product.
_SECONDS, _WORK, _POWER = 45.0, 1.5e8, 0.6
_THREADS_POWER = 0.7
_BENT_LIGHT = 5  # times as long, where rays leave their rows
_SPREAD = 0.5, 3.0  # thin features can take several more rounds


def forecast(model: Model, hardware: Hardware, memory: int) -> str:
    inputs, told = model.inputs, f"about {memory / 2**30:.1f} GiB of memory"
    if not inputs.is_slice or hardware.backend is not hardware.host:
        return f"It will take {told}."
    work = inputs.target.values.size * len(inputs.optics.beams.angles_deg)
    cores = hardware.host.workers * hardware.communicator.size
    seconds = max(5, _SECONDS * (work / _WORK) ** _POWER * (2 / cores) ** _THREADS_POWER)
    seconds *= _BENT_LIGHT if model.surface_program.has_noisy_tables else 1
    unit, size = ("minutes", 60) if seconds > 100 else ("seconds", 1)
    low, high = (float(f"{seconds * factor / size:.1g}") for factor in _SPREAD)
    return f"It should take from {low:g} to {high:g} {unit}, and {told}."
