"""The keys of a model file and the shapes of their values."""

import re
from collections.abc import Callable
from typing import Annotated, Any, Self

import numpy as np
from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from spinmodel.errors import InputError
from spinmodel.files.schema import Number, Schema, as_list, match_name
from spinmodel.files.text import PLAIN_CHARACTERS, is_number, parse_finite

FORMAT_VERSION = 1
PARAMETER_NAME = re.compile(r"[^\W\d][\w']*")


def _shaped(expected: str, *shapes: tuple[int, ...], item: Callable[[Any], Any]) -> BeforeValidator:
    def validate(value: Any) -> Any:
        array = np.array(value if () in shapes else as_list(value), dtype=object)
        if array.shape not in shapes:
            raise InputError(
                f"expected {expected}, got {value!r}. Commas separate the items; "
                "write decimals with a point."
            )
        return np.reshape(np.array([item(x) for x in array.flat], object), array.shape).tolist()

    return BeforeValidator(validate)


def _term(value: Any) -> float | str:
    """A finite number, or text to be resolved once the parameters are known."""
    if isinstance(value, str) and not is_number(value):
        return value.translate(PLAIN_CHARACTERS).strip()
    return parse_finite(value)


def _whole(value: Any) -> int:
    number = parse_finite(value)
    if number != round(number) or abs(number) > 1e6:
        raise InputError(f"an offset counts whole cells, got {value!r}")
    return round(number)


def _spin(value: float) -> float:
    if not 0 < value <= 1000 or 2 * value != round(2 * value):
        raise InputError(f"a spin is one of 1/2, 1, 3/2, ..., got {value:g}")
    return value


def _energy_unit(value: str) -> str:
    return match_name("energy unit", value, ["meV", "K"])


def _parameter_name(name: str) -> str:
    if not PARAMETER_NAME.fullmatch(name) or name.lower() in ("inf", "infinity", "nan"):
        raise InputError(f"{name!r} cannot name a parameter; use letters, digits and underscores")
    return name


Position = Annotated[Any, _shaped("3 numbers", (3,), item=parse_finite)]
Lattice = Annotated[Any, _shaped("three rows of 3 numbers", (3, 3), item=parse_finite)]
Offset = Annotated[Any, _shaped("3 whole numbers", (3,), item=_whole)]
Vector = Annotated[Any, _shaped("3 numbers", (3,), item=_term)]
Tensor = Annotated[Any, _shaped("3 numbers or a 3x3 matrix", (3,), (3, 3), item=_term)]
Exchange = Annotated[Any, _shaped("1 or 3 numbers or a 3x3 matrix", (), (3,), (3, 3), item=_term)]


class SiteEntry(Schema):
    name: str
    position: Position
    spin: Annotated[Number, AfterValidator(_spin)]
    anisotropy: Tensor | None = None


class BondEntry(Schema):
    sites: tuple[str, str] | None = None
    offset: Offset | None = None
    distance: Annotated[Number, Field(gt=0)] | None = None
    J: Exchange | None = None
    dm: Vector | None = None

    @model_validator(mode="after")
    def _one_form(self) -> Self:
        if (self.sites is None) == (self.distance is None):
            raise InputError("give either `sites` or `distance`")
        if self.J is None and self.dm is None:
            raise InputError("the bond has no coupling; give `J`, `dm` or both")
        if self.distance is not None and (self.offset or self.dm or isinstance(self.J, list)):
            raise InputError(
                "a bond given by `distance` has no direction, so it takes one number `J` and no "
                "`offset` or `dm`; list such bonds by `sites` instead"
            )
        return self


class ModelFile(Schema):
    format: Annotated[int, Field(ge=1)] = FORMAT_VERSION
    name: str | None = None
    lattice: Lattice | None = None
    energy_unit: Annotated[str, AfterValidator(_energy_unit)] | None = None
    field: Vector | None = None
    entangled: list[Annotated[list[str], Field(min_length=1)]] = Field(default_factory=list)
    parameters: dict[Annotated[str, AfterValidator(_parameter_name)], Number] = Field(
        default_factory=dict
    )
    sites: Annotated[list[SiteEntry], Field(min_length=1)]
    bonds: list[BondEntry] = Field(default_factory=list)

    @model_validator(mode="after")
    def _known_format(self) -> Self:
        if self.format > FORMAT_VERSION:
            raise InputError(f"format {self.format} is newer than this spinbench; upgrade it")
        return self
