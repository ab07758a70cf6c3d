"""Inserts that are not black. A flag gives each as MESH=NUMBER or MESH=NUMBER,NUMBER."""

from typing import Any, ClassVar, Self

from pydantic import Field, model_validator

from .fields import File, Index, NotNegative, Number, Positive, Settings


class _Insert(Settings):
    numbers: ClassVar[tuple[str, str]]  # the names of a flag's
    mesh: File

    @model_validator(mode="before")
    @classmethod
    def _from_flag(cls, value: Any) -> Any:
        if isinstance(value, str):
            mesh, _, numbers = value.rpartition("=")
            value = mesh, *numbers.split(",")
        if not isinstance(value, tuple | list):
            return value
        if len(value) not in (2, 3) or not value[0]:
            raise ValueError("expected " + "mesh={0} or mesh={0},{1}".format(*cls.numbers).upper())
        return dict(zip(("mesh", *cls.numbers), value, strict=False))


class GlassInsert(_Insert):
    numbers = "index", "fill_index"
    index: Index
    fill_index: Index | None = None  # of what its closed cavities hold; air, unless it is given
    outside_index: Index | None = None  # the resin's, unless it is given
    holds_resin: bool = False  # in its closed cavities


class MetalInsert(_Insert):
    numbers = "reflectance", "roughness"
    reflectance: Number | None = Field(None, ge=0, le=1)  # head on
    roughness: Number = Field(0.0, ge=0, le=1)
    eta: Positive | None = None  # with k, its complex index over the resin's
    k: NotNegative | None = None

    @model_validator(mode="after")
    def _one_way(self) -> Self:
        if [self.reflectance is None] * 2 != [value is not None for value in (self.eta, self.k)]:
            raise ValueError("expected either its reflectance, or both eta and k")
        return self
