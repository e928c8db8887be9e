"""The pydantic base of every input: keys in any letter case, and errors that name the place."""

from collections.abc import Iterable, Mapping
from typing import Annotated, Any, Self

from pydantic import BaseModel, BeforeValidator, ConfigDict, ValidationError, model_validator

from spinmodel.errors import InputError, unknown_name
from spinmodel.files.text import parse_finite, split_list

Number = Annotated[float, BeforeValidator(parse_finite)]


def as_list(value: Any) -> Any:
    """A list from text such as `"2,2,1"` or from a lone value."""
    if isinstance(value, str):
        return split_list(value)
    return value if isinstance(value, Iterable) and not isinstance(value, Mapping) else [value]


def match_name(kind: str, name: str, valid: Iterable[str]) -> str:
    """The one of `valid` that `name` spells, ignoring letter case where that is unambiguous."""
    valid = list(valid)
    if name in valid:
        return name
    matches = [known for known in valid if _folded(known) == _folded(name)]
    if len(matches) != 1:
        raise InputError(unknown_name(kind, name, valid))
    return matches[0]


def _folded(name: str) -> str:
    return name.strip().casefold().replace("-", "_")


class Schema(BaseModel):
    """An immutable table of an input file, or a set of options."""

    model_config = ConfigDict(
        frozen=True, extra="forbid", allow_inf_nan=False, populate_by_name=True
    )

    @model_validator(mode="before")
    @classmethod
    def _match_keys(cls, data: Any) -> Any:
        if not isinstance(data, Mapping):
            return data
        fields = cls.model_fields
        names = {field.alias: name for name, field in fields.items() if field.alias}
        names |= {name: name for name in fields}
        matched: dict[str, Any] = {}
        for key, value in data.items():
            name = names[match_name("key", str(key), names)]
            if name in matched:
                raise InputError(f"the key {name!r} is given twice; remove one")
            matched[name] = value
        return matched

    @classmethod
    def parse(cls, data: Mapping[str, Any], source: object) -> Self:
        """Validate `data`; an error names `source` (a file or an engine) and the place in it."""
        try:
            return cls.model_validate(data)
        except ValidationError as error:
            problems = (_describe(detail) for detail in error.errors()[:5])
            raise InputError("\n".join(f"{source}: {problem}" for problem in problems)) from None


def _describe(detail: Any) -> str:
    place = "".join(f" #{p + 1}" if isinstance(p, int) else f", {p}" for p in detail["loc"])
    if detail["type"] == "missing":
        message = "this value is required; add it"
    elif detail["type"] == "value_error":
        message = str(detail["ctx"]["error"])
    else:
        message = f"{detail['msg'][0].lower()}{detail['msg'][1:]}; got {detail['input']!r}"
    return f"{place.removeprefix(', ')}: {message}" if place else message
