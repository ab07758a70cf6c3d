"""About how long a new job will take, and how much memory."""

from ..operators.points.sizes import bent_pixels
from ..setup.model import Model
from .hardware import Hardware

# A slice takes about this long on two cores, for so many voxels times angles. Small jobs have
# more of their points on the surface, so the time grows more slowly than that product.
_SECONDS, _WORK, _POWER = 45.0, 1.5e8, 0.6
_THREADS_POWER = 0.7
_SECONDS_OF_LINES = 2e-5  # for each pixel whose rays leave their row, and voxel of the radius
_SPREAD = 0.5, 3.0  # thin features can take several more rounds


def forecast(model: Model, hardware: Hardware, memory: int) -> str:
    inputs, told = model.inputs, f"about {memory / 2**30:.1f} GiB of memory"
    if not inputs.is_slice or hardware.backend is not hardware.host:
        return f"It will take {told}."
    work = inputs.target.values.size * len(inputs.optics.beams.angles_deg)
    cores = hardware.host.workers * hardware.communicator.size
    seconds = _SECONDS * (work / _WORK) ** _POWER
    seconds += _SECONDS_OF_LINES * bent_pixels(model.printers) * model.printers.radius
    seconds = max(5, seconds * (2 / cores) ** _THREADS_POWER)
    unit, size = ("minutes", 60) if seconds > 100 else ("seconds", 1)
    low, high = (float(f"{seconds * factor / size:.1g}") for factor in _SPREAD)
    return f"It should take from {low:g} to {high:g} {unit}, and {told}."
