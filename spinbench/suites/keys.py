"""The keys of a suite file."""

from collections.abc import Mapping
from os import PathLike, fspath
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Field, PlainValidator, model_validator

from comparisons.verdict import TRUSTED_L1
from spinmodel import InputError, Model, load_model
from spinmodel.files.schema import Number, Schema
from spinmodel.hamiltonian.shape import Shape
from spinmodel.measurement.problem import DEFAULT_DIRECTIONS, DEFAULT_ETA

FORMAT_VERSION = 1

Points = Annotated[int, Field(ge=2, le=100_000)]
Size = Annotated[Shape, PlainValidator(Shape.of)]


def _listed(value: Any) -> Any:
    return value if isinstance(value, list | tuple) else [value]


def _model(value: Any) -> Any:
    if value is None or isinstance(value, str | dict):
        return value
    raise InputError(f"give a file, a preset's name or a table of a model's keys; got {value!r}")


def as_in_a_file(value: Any) -> Any:
    """A suite that was written in Python, as the data that a file would give."""
    if isinstance(value, Model):
        if load_model(value.definition).physics() != value.physics():
            raise InputError(
                f"the model {value.name!r} was changed in Python, so the report could not record "
                "it. Make the change in its definition."
            )
        value = value.definition
    if isinstance(value, Mapping):
        return {str(key): as_in_a_file(item) for key, item in value.items() if item is not None}
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, list | tuple | range):
        return [as_in_a_file(item) for item in value]
    if isinstance(value, PathLike):
        return fspath(value)
    if isinstance(value, str | int | float):
        return value
    raise InputError(
        f"a suite holds numbers, text, lists and dicts, so that its report can record it; got "
        f'{value!r}. Name an engine of your own as "module:object", and a spectrum by its file.'
    )


class Range(Schema):
    start: Number
    stop: Number
    points: Points
    log: bool = False

    def values(self) -> list[float]:
        if self.log and not (self.start > 0 and self.stop > 0):
            raise InputError("a logarithmic range needs a positive start and stop")
        values = (np.geomspace if self.log else np.linspace)(self.start, self.stop, self.points)
        return [float(f"{value:.12g}") for value in values]


def _expanded(grid: Any) -> list[Any]:
    """One value, a range, or a list of either."""
    items = [
        Range.parse(x, "range").values() if isinstance(x, Mapping) else [x] for x in _listed(grid)
    ]
    return [value for item in items for value in item]


Grid = Annotated[list[Any], BeforeValidator(_expanded), Field(min_length=1)]
Where = dict[str, Annotated[list[Number], BeforeValidator(_listed)]]


class QPath(Schema):
    """A line in q. Without `points`, the cluster's own wave vectors from `start` up to `stop`."""

    start: Any
    stop: Any
    points: Points | None = None


class Source(Schema):
    """An engine, or a spectrum in a file. `where` limits it to some parameter values or sizes."""

    name: str | None = None
    file: str | None = None
    label: str | None = None
    options: dict[str, Any] = Field(default_factory=dict)
    table: dict[str, Any] = Field(default_factory=dict)
    where: Where = Field(default_factory=dict)
    may_decline: bool = False

    @model_validator(mode="after")
    def _one_form(self) -> Self:
        if (self.name is None) == (self.file is None):
            raise InputError("give either an engine's `name` or a spectrum's `file`")
        if (self.file and self.options) or (self.name and self.table):
            raise InputError("`options` go with an engine's `name`, and `table` with a `file`")
        return self


Sources = Annotated[
    list[Annotated[Source, BeforeValidator(lambda x: {"name": x} if isinstance(x, str) else x)]],
    BeforeValidator(_listed),
]


class TemperatureFitStep(Schema):
    window: tuple[Number, Number] | None = None
    range: tuple[Annotated[Number, Field(gt=0)], Annotated[Number, Field(gt=0)]] | None = None
    q: Any = None
    objective: Literal["corrected", "printed"] = "corrected"


class ParameterFitStep(Schema):
    """Recover the parameters in `start` from the reference at `kT`, by each method."""

    start: Annotated[dict[str, Number], Field(min_length=1)]
    kT: float | str
    engine: str = "gll-sc"
    options: dict[str, Any] = Field(default_factory=dict)


class Judges(Schema):
    """Makes a study evidence on a `material`, which then has rows in verdict.csv."""

    material: str
    needed_fwhm: Annotated[Number, Field(gt=0)] | None = None
    weak_coupling: Annotated[Number, Field(ge=0)] = 0.0


class MaterialEntry(Schema):
    """A model that gets the studies of `run MODEL`, with the options of that command."""

    model: str
    kT: Grid | None = None
    eta: float | str | None = None
    fwhm: float | str | None = None
    component: str | None = None
    budget: Number | None = None


class StudyEntry(Schema):
    """Every key may also stand at the top of the file, as the default for all studies."""

    name: str | None = None
    note: str = ""
    model: Annotated[str | dict[str, Any] | None, PlainValidator(_model)] = None
    parameters: dict[str, Grid] = Field(default_factory=dict)
    size: Size | None = None
    sizes: list[Size] | None = None
    open: bool = False
    kT: Grid = Field(default_factory=lambda: [0])
    q: Annotated[
        Any, BeforeValidator(lambda x: QPath.parse(x, "path") if isinstance(x, Mapping) else x)
    ] = None
    component: str = "zz"
    omega: Any = None
    eta: float | str = DEFAULT_ETA
    fwhm: float | str = 0
    powder: Grid | None = None
    directions: int = DEFAULT_DIRECTIONS
    off_grid: bool = False
    samples: int | None = None
    seed: int | None = None
    engines: Sources = Field(default_factory=list)
    reference: Sources = Field(default_factory=list)
    T_sc_fit: TemperatureFitStep = TemperatureFitStep()
    fit: ParameterFitStep | None = None
    limit: Annotated[Number, Field(gt=0, lt=2)] = TRUSTED_L1
    highlight: Grid | None = None
    maps: Where | None = None
    judges: Judges | None = None


class SuiteFile(StudyEntry):
    format: Annotated[int, Field(ge=1, le=FORMAT_VERSION)] = FORMAT_VERSION
    title: str | None = None
    summary: str = ""
    claims: Literal["paper"] | None = None
    studies: list[StudyEntry] = Field(default_factory=list)
    materials: list[MaterialEntry] = Field(default_factory=list)

    def resolved_studies(self) -> list[StudyEntry]:
        shared = {n: getattr(self, n) for n in self.model_fields_set & set(StudyEntry.model_fields)}
        return [
            study.model_copy(
                update={n: v for n, v in shared.items() if n not in study.model_fields_set}
            )
            for study in self.studies or ([] if self.materials else [StudyEntry()])
        ]
