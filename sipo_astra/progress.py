"""Long loops tell how far they are, to whoever listens."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TypeVar

Item = TypeVar("Item")
Listener = Callable[[str, float], None]  # gets the activity, and its share that is done
_listener: ContextVar[Listener] = ContextVar("listener", default=lambda activity, share: None)


@contextmanager
def listening(listener: Listener) -> Iterator[None]:
    token = _listener.set(listener)
    try:
        yield
    finally:
        _listener.reset(token)


def tracked(activity: str, items: Iterable[Item], count: int | None = None) -> Iterator[Item]:
    """With a `count`, the items are taken one at a time."""
    items = list(items) if count is None else items
    for done, item in enumerate(items):
        _listener.get()(activity, done / (count or len(items)))  # type: ignore[arg-type]
        yield item
