"""How a solver's state reaches a checkpoint: as a tree of numbers, words and arrays."""

from dataclasses import fields, is_dataclass
from typing import Any, Self, get_type_hints

import numpy as np

from ..arrays import on_host

State = dict[str, Any]


class Saved:
    """For dataclasses whose fields are numbers, words, arrays or other dataclasses."""

    def state(self) -> State:
        return _state_of(self)

    @classmethod
    def restored(cls, state: State) -> Self:
        return _restored(cls, state)


def _state_of(value: Any) -> Any:
    if is_dataclass(value):
        return {field.name: _state_of(getattr(value, field.name)) for field in fields(value)}
    return value.item() if isinstance(value, np.generic) else on_host(value)


def _restored(kind: Any, state: Any) -> Any:
    if not (isinstance(kind, type) and is_dataclass(kind)):
        return state
    kinds = get_type_hints(kind)
    return kind(**{name: _restored(kinds[name], value) for name, value in state.items()})
