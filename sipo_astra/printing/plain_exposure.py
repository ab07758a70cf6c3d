"""How long to print for, at full brightness, where the patterns have no plan of their own."""

from math import ceil, floor, sqrt


def exposure(
    white: float,
    gel_point: float,
    gel_least: float,
    void_most: float,
    resin_dose: float,
    intensity: float,
    rpm: float,
) -> dict[str, float | None]:
    """The first four are in the model's dose: a white pixel's, the one at which the resin cures,
    and the two that bound the window. `resin_dose` (mJ/cm²) is `gel_point`, and `intensity`
    (mW/cm²) white."""
    seconds = resin_dose / intensity * white / gel_point
    shortest = seconds * gel_point / gel_least
    longest = seconds * gel_point / void_most if void_most else None
    # The dose is only even over whole turns, so take the number nearest the window's middle.
    middle = sqrt(shortest * longest) if longest else shortest
    fewest, most = ceil(shortest * rpm / 60), floor((longest or 1e9) * rpm / 60)
    turns = min(max(round(middle * rpm / 60), fewest), most) if fewest <= most else None
    return {
        "seconds": turns * 60 / rpm if turns else seconds,
        "shortest_seconds": shortest,
        "longest_seconds": longest,
        "turns": turns,
    }
