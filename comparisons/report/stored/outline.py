"""report.json: when and with what a report was made, and what its tables do not say of its studies.

With the tables and the spectra, it is enough to draw every figure again.
"""

from typing import Annotated, Any

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, PlainSerializer, PlainValidator

from comparisons.fitting.parameters import ParameterFit
from comparisons.left_out import comparable
from comparisons.report.file_names import file_names
from comparisons.studies import Case, Results, Study
from comparisons.verdict import LINE_SHAPE, MOMENTS, TRUSTED_L1, Basis
from spinmodel.measurement.plotting import axis_labels, point_label

OUTLINE, FORMAT_VERSION = "report.json", 1

Array = Annotated[
    Any, PlainValidator(lambda x: np.array(x, float)), PlainSerializer(lambda x: x.tolist())
]


class _Part(BaseModel):
    model_config = ConfigDict(from_attributes=True)


class ScaleCurve(_Part):
    value: float
    error: float
    objective: Array
    at_limit: bool


class TemperatureFitCurves(_Part):
    """As a `TemperatureFit` has them."""

    T_sc: float
    scales: dict[str, ScaleCurve]
    used: str
    trials: Array
    window: tuple[float, float]
    kT: Array
    q: Array
    classical: Array
    quantum: Array


class ParameterFitCurves(_Part):
    """`data` and `best` are the rows omega, S and S_err at the strongest `point`. `scan` is the
    second moment's trial values, squared differences and parabola."""

    engine: str
    found: dict[str, str]
    notes: tuple[str, ...]
    point: str
    axes: tuple[str, str]
    data: Array
    best: Array
    scan: tuple[Array, Array, Array] | None


class CaseOutline(_Part):
    """`spectra` gives the stem of each label's file."""

    name: str
    parameters: dict[str, float]
    size: str
    cells: int
    reference: str | None
    spectra: dict[str, str]
    by_moments: bool = False
    is_mapped: bool = False
    temperature_fits: dict[str, TemperatureFitCurves] = Field(default_factory=dict)
    parameter_fits: list[ParameterFitCurves] = Field(default_factory=list)

    @property
    def basis(self) -> Basis:
        return MOMENTS if self.by_moments else LINE_SHAPE


class StudyOutline(_Part):
    """As a `Study` has them."""

    name: str
    unit: str
    kT: Array
    varied: list[str]
    labels: list[str]
    highlight: list[float]
    map_temperatures: list[float]
    has_own_highlight: bool = False
    powder: bool = False
    limit: float = TRUSTED_L1
    cases: list[CaseOutline]

    @property
    def energy_unit(self) -> str | None:
        """None if the model states none."""
        return None if self.unit == "J" else self.unit

    @property
    def sizes(self) -> list[str]:
        return list(dict.fromkeys(case.size for case in self.cases))

    @property
    def basis(self) -> Basis:
        return MOMENTS if any(case.by_moments for case in self.cases) else LINE_SHAPE


class Outline(_Part):
    format: Annotated[int, Field(le=FORMAT_VERSION)] = FORMAT_VERSION
    title: str = ""
    date: str = ""
    versions: dict[str, str] = Field(default_factory=dict)
    advice: str = ""
    failures: tuple[str, ...] = ()
    studies: list[StudyOutline]


def outline_of(results: Results, advice: str) -> Outline:
    every = [(study, case, label) for study, case in results.cases for label in case.results]
    stems = file_names([(study.name, study.describe(case), x) for study, case, x in every])
    spectra: dict[Case, dict[str, str]] = {case: {} for _, case in results.cases}
    versions: dict[str, str] = {}
    for stem, (_, case, label) in zip(stems, every, strict=True):
        spectra[case][label] = stem
        versions |= case.results[label].versions
    return Outline(
        title=results.title,
        date=results.date,
        versions=versions | results.versions,
        advice=advice,
        failures=results.failures,
        studies=[_study(study, spectra) for study in results.studies],
    )


def _study(study: Study, spectra: dict[Case, dict[str, str]]) -> StudyOutline:
    cases = [
        CaseOutline(
            name=study.describe(case),
            parameters=dict(case.problem.model.parameters),
            size=case.size,
            cells=case.problem.cluster.n_cells,
            reference=case.reference,
            spectra=spectra[case],
            by_moments=case.basis == MOMENTS,
            is_mapped=case in study.mapped,
            temperature_fits=case.calibrations,
            parameter_fits=[_fit_curves(case, fit) for fit in case.parameter_fits],
        )
        for case in study.cases
    ]
    return StudyOutline(
        name=study.name,
        unit=study.unit,
        kT=study.kT,
        varied=study.varied,
        labels=study.labels,
        highlight=study.highlight,
        map_temperatures=study.map_temperatures,
        has_own_highlight=study.has_own_highlight,
        powder=study.cases[0].problem.powder,
        limit=study.limit,
        cases=cases,
    )


def _fit_curves(case: Case, fit: ParameterFit) -> ParameterFitCurves:
    best = fit.spectrum
    data, _, _ = comparable(case.reference_spectrum.at(best.kT[0]), [best])
    q = int(np.nansum(data.values[0], axis=1).argmax())
    return ParameterFitCurves(
        engine=best.engine,
        found={name: str(estimate) for name, estimate in fit.parameters.items()},
        notes=fit.notes,
        point=point_label(data, q),
        axes=axis_labels(data),
        data=[data.omega, data.values[0, q], data.errors[0, q]],
        best=[best.omega, best.values[0, q], best.errors[0, q]],
        scan=fit.scan,
    )
