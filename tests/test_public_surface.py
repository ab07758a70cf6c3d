from pathlib import Path

from tests.support import public_surface

RELEASED = Path(__file__).parent / "fixtures" / "public-surface.txt"


def test_nothing_released_has_gone_and_nothing_is_public_by_accident():
    """A line may be added to the list, on purpose. None may ever be changed or taken out."""
    listed, present = set(RELEASED.read_text().splitlines()), set(public_surface.lines())
    assert sorted(listed - present) == []
    assert sorted(present - listed) == []
