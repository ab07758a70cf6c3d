"""The kinds of value that settings take, and one way to report a wrong one."""

import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    PlainValidator,
    ValidationError,
)

from ..errors import InputError, nearest_hint


def _number(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError("expected a number")
    return value


def _items(value: Any) -> Any:
    if isinstance(value, str):
        return [item for item in re.split(r"[,\s]+", value.strip()) if item]
    value = value.tolist() if hasattr(value, "tolist") else value
    return value if isinstance(value, list | tuple) else [value]


def _spread(count: int) -> BeforeValidator:
    def spread(value: Any) -> Any:
        items = list(_items(value))
        if len(items) not in (1, count):
            raise ValueError(f"expected one number or {count}")
        return items * (count // len(items))

    return BeforeValidator(spread)


def _source(value: Any) -> Any:
    if isinstance(value, str | os.PathLike):
        return Path(value).expanduser()
    import numpy as np  # not at the top: `sipo solve --help` does without

    array = np.asarray(value.get() if hasattr(value, "__cuda_array_interface__") else value)
    if array.dtype.kind not in "biuf" or not array.ndim:
        raise ValueError("expected a path, or an array of real numbers")
    return array


def _sources(value: Any) -> Any:
    paths = value if isinstance(value, list | tuple) else ()
    if not paths or not all(isinstance(path, str | os.PathLike) for path in paths):
        return _source(value)
    return tuple(map(_source, paths)) if len(paths) > 1 else _source(paths[0])


def _bytes(value: Any) -> Any:
    match = re.fullmatch(r"\s*(\d+\.?\d*)\s*([KMGT])(I?B)?\s*", str(value).upper())
    if match:
        return int(float(match[1]) * 1024 ** (1 + "KMGT".index(match[2])))
    if isinstance(value, int | float) or str(value).isdigit():
        return int(value)
    raise ValueError("expected a size such as 4G or 500M")


def _lower(value: Any) -> Any:
    return value.strip().lower() if isinstance(value, str) else value


def _none(value: Any) -> Any:
    return None if _lower(value) == "none" else value


Word, OrNone, Listed = BeforeValidator(_lower), BeforeValidator(_none), BeforeValidator(_items)
Number = Annotated[float, BeforeValidator(_number)]
Positive = Annotated[Number, Field(gt=0)]
NotNegative = Annotated[Number, Field(ge=0)]
Share = Annotated[Number, Field(ge=0, lt=1)]
Count = Annotated[int, BeforeValidator(_number), Field(gt=0)]
Index = Annotated[Number, Field(ge=1, le=3)]
Bytes = Annotated[int, BeforeValidator(_bytes), Field(gt=0)]
Source = Annotated[Any, PlainValidator(_source)]  # a Path or a NumPy array
Sources = Annotated[Any, PlainValidator(_sources)]  # or a tuple of several paths
File = Annotated[Path, AfterValidator(Path.expanduser)]
Two, Three = _spread(2), _spread(3)
Range = Annotated[tuple[NotNegative, NotNegative], Two, AfterValidator(lambda r: (min(r), max(r)))]


def setting(default: Any, text: str, value: str = "", **limits: Any) -> Any:
    """A field with its help. `value` names its value there, a word for each that a flag takes."""
    return Field(default, description=text, title=value or None, **limits)


class Settings(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, defer_build=True)

    @classmethod
    def checked(cls, values: Mapping[str, Any], origin: object = None) -> Self:
        """Build the settings, or raise an `InputError` that names the one at fault."""
        prefix = f"{origin}: " if origin else ""
        for key in values:
            if key not in cls.model_fields:
                hint = nearest_hint(key, cls.model_fields)
                raise InputError(f"{prefix}unknown setting '{key}'{hint}")
        try:
            return cls.model_validate(values)
        except ValidationError as error:
            fault = error.errors()[0]
            cause = (
                fault["msg"].removeprefix("Value error, ").replace("Input should be", "expected")
            )
            if fault["loc"]:
                given = "" if fault["type"] == "missing" else f", got {fault['input']!r:.60}"
                cause = f"{fault['loc'][0]}: {cause}{given}"
            raise InputError(prefix + cause) from None
