"""What a suite produced: spectra grouped into cases and studies, with their scores."""

import itertools
import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from comparisons.alignment import in_unit
from comparisons.fitting.crossover import Crossover, crossovers
from comparisons.fitting.parameters import ParameterFit
from comparisons.left_out import NothingToScore
from comparisons.metrics import Comparison
from comparisons.moment_metrics import compare_results
from comparisons.verdict import (
    LINE_SHAPE,
    MOMENTS,
    TRUSTED_L1,
    Basis,
    Evidence,
    Verdict,
    name_of_scores,
)
from spinmodel import InputError, Moments, Problem, Spectrum, SpinbenchError
from spinmodel.arrays import Floats
from spinmodel.errors import Failure
from spinmodel.measurement.lines import full_width

_MOST_HIGHLIGHTS = 7
_SAME_KT = 1e-4  # relative; a table may round its temperatures


@dataclass(frozen=True)
class Missing:
    """A result that is not there. If `declined`, the suite allowed for that. If `divergent`,
    no point was left to score. Neither is a failure."""

    label: str
    reason: str
    declined: bool = False
    divergent: bool = False

    @classmethod
    def because(cls, label: str, error: SpinbenchError, prefix: str = "") -> "Missing":
        return cls(label, f"{prefix}{error}", divergent=isinstance(error, NothingToScore))

    @property
    def failed(self) -> bool:
        return not (self.declined or self.divergent)


@dataclass(eq=False)
class Case:
    """One model and cluster at all of a study's temperatures. Everything is keyed by label.

    A reference that has no spectrum is among the `moments`. `evidence` has an entry for each of the
    temperatures, from the lowest up. `calibrations` hold the fits by which an engine's option was
    set. An engine is trusted below the score `limit`.
    """

    problem: Problem
    reference: str | None
    spectra: dict[str, Spectrum] = field(default_factory=dict)
    moments: dict[str, Moments] = field(default_factory=dict)
    comparisons: dict[str, Comparison] = field(default_factory=dict)
    evidence: dict[str, dict[float, Evidence]] = field(default_factory=dict)
    calibrations: dict[str, Any] = field(default_factory=dict)
    parameter_fits: list[ParameterFit] = field(default_factory=list)
    missing: list[Missing] = field(default_factory=list)
    limit: float = TRUSTED_L1

    @property
    def results(self) -> dict[str, Spectrum | Moments]:
        return {**self.moments, **self.spectra}

    @property
    def reference_name(self) -> str:
        """For a sentence. A reference that states a `doubt` is an approximation."""
        result = self.results.get(str(self.reference))
        is_estimate = result is not None and "doubt" in result.diagnostics
        return f"the estimate {self.reference}" if is_estimate else str(self.reference)

    @property
    def reference_spectrum(self) -> Spectrum:
        if self.reference in self.moments:
            raise InputError(f"the reference, {self.reference}, has moments and no spectrum")
        if self.reference not in self.spectra:
            raise Failure("the reference is missing")
        return self.spectra[str(self.reference)]

    @property
    def basis(self) -> Basis:
        """What the reference lets us compare."""
        return MOMENTS if self.reference in self.moments else LINE_SHAPE

    def score(self, compare: Callable[[Any, Any], Comparison] = compare_results) -> None:
        """Compare each spectrum with the reference, in the model's unit and at the case's kT."""
        if self.reference not in self.results:
            return
        reference = self.in_own_unit(self.reference)
        for label in (label for label in self.spectra if label != self.reference):
            try:
                found = compare(self.spectra[label], reference)
            except InputError as error:
                self.missing.append(Missing.because(label, error, "not comparable: "))
                continue
            self.comparisons[label] = replace(
                found,
                by_temperature=found.by_temperature.assign(kT=lambda x: self.own_kT(x.kT)),
                by_q=found.by_q.assign(kT=lambda x: self.own_kT(x.kT)),
            )
            self.evidence[label] = self._evidence(label)

    def _evidence(self, label: str) -> dict[float, Evidence]:
        reference = self.reference_name
        resolution = _resolution(self.in_own_unit(label), self.in_own_unit(str(self.reference)))
        scored = {
            row["kT"]: replace(Evidence.of(row, reference, resolution), limit=self.limit)
            for row in self.comparisons[label].by_temperature.to_dict("records")
        }
        unscored = Evidence(math.nan, basis=self.basis, reference=reference, limit=self.limit)
        return {kT: scored.get(kT, unscored) for kT in sorted(self.problem.kT.tolist())}

    def in_own_unit(self, label: str) -> Any:
        """A result that was read from a file may be in another unit than the model."""
        result: Any = self.results[label]
        return in_unit(result, self.problem.model.energy_unit)

    def own_kT(self, temperatures: Iterable[float]) -> list[float]:
        """The case's temperatures that these stand for. A file may round them, or not state its
        only one; one that the case lacks stays as it is."""
        own, found = self.problem.kT, []
        for kT in temperatures:
            if math.isnan(kT) and len(own) == 1:
                found.append(float(own[0]))
            elif kT in own:
                found.append(kT)
            else:
                near = own[np.isclose(own, kT, rtol=_SAME_KT, atol=0)]
                found.append(float(near[0]) if len(near) else kT)
        return found

    def trusted_ranges(self, label: str) -> list[tuple[float, float]]:
        return trusted_ranges({kT: each.verdict for kT, each in self.evidence[label].items()})

    def crossovers(self, label: str) -> list[Crossover]:
        return crossovers(self.evidence[label])

    def warnings_at(self, label: str, kT: float) -> list[str]:
        """Those of one spectrum and of the reference."""
        present = [name for name in (label, self.reference) if name in self.results]
        caveats = [each for name in present for each in self.in_own_unit(str(name)).warnings]
        return list(dict.fromkeys(str(caveat) for caveat in caveats if caveat.holds_at(kT)))

    @property
    def size(self) -> str:
        if self.problem.size.is_tilted:
            return str(self.problem.size)
        a, b, c = self.problem.size
        return "x".join(map(str, (a, b, c)[: 3 if c > 1 else 2 if b > 1 else 1]))


@dataclass(eq=False)
class Study:
    """`highlight` is the temperatures of the agreement table; maps are drawn for the cases
    `mapped` at `map_temperatures`."""

    name: str
    note: str
    cases: list[Case]
    highlight: list[float] = field(init=False)
    mapped: list[Case] = field(init=False)
    map_temperatures: list[float] = field(init=False)
    has_own_highlight: bool = False
    is_evidence: bool = False  # on a material, whose verdict weighs it with other studies

    def __post_init__(self) -> None:
        self.highlight = spread(self.kT.tolist())
        self.map_temperatures = [float(self.kT[len(self.kT) // 2])]
        self.mapped = [self.cases[len(self.cases) // 2]]

    @property
    def kT(self) -> Floats:
        return np.sort(self.cases[0].problem.kT)

    @property
    def unit(self) -> str:
        return self.cases[0].problem.model.energy_unit or "J"

    @property
    def basis(self) -> Basis:
        return MOMENTS if any(case.basis == MOMENTS for case in self.cases) else LINE_SHAPE

    @property
    def limit(self) -> float:
        return self.cases[0].limit

    @property
    def score_name(self) -> str:
        by_kT = (each for case in self.cases for each in case.evidence.values())
        return name_of_scores((x for each in by_kT for x in each.values()), self.basis)

    @property
    def varied(self) -> list[str]:
        """The parameters that differ between the cases."""
        values = [case.problem.model.parameters for case in self.cases]
        return [name for name in values[0] if len({v[name] for v in values}) > 1]

    @property
    def sizes(self) -> list[str]:
        return list(dict.fromkeys(case.size for case in self.cases))

    @property
    def labels(self) -> list[str]:
        """Of the spectra that were scored in some case."""
        return list(dict.fromkeys(label for case in self.cases for label in case.comparisons))

    def value_text(self, case: Case, parameter: str) -> str:
        values = (each.problem.model.parameters[parameter] for each in self.cases)
        return distinct_texts(values, 6)[case.problem.model.parameters[parameter]]

    def describe(self, case: Case) -> str:
        """What tells `case` from the others, such as "Jp = 0.3"."""
        parts = [f"{name} = {self.value_text(case, name)}" for name in self.varied]
        if len(self.sizes) > 1 or not parts:
            parts.append(f"size {case.size}")
        return ", ".join(parts)


@dataclass(frozen=True)
class Results:
    """`engines` describes each engine by its name, and `families` gives the family that it states.
    `source` is the suite file's text. `versions` are those that no spectrum records."""

    title: str
    summary: str
    studies: list[Study]
    engines: dict[str, str] = field(default_factory=dict)
    source: str = ""
    families: dict[str, str] = field(default_factory=dict)
    date: str = ""
    versions: dict[str, str] = field(default_factory=dict)

    @property
    def cases(self) -> list[tuple[Study, Case]]:
        return [(study, case) for study in self.studies for case in study.cases]

    @property
    def failures(self) -> tuple[str, ...]:
        return tuple(
            f"{study.name}, {study.describe(case)}, {missing.label}: {missing.reason}"
            for study, case in self.cases
            for missing in case.missing
            if missing.failed
        )


def distinct_texts(values: Iterable[float], digits: int) -> dict[float, str]:
    """Each value to so many `digits`, or to as many more as tell them all apart."""
    distinct = dict.fromkeys(values)
    for precision in range(digits, 18):
        texts = {value: f"{value:.{precision}g}" for value in distinct}
        if len(set(texts.values())) == len(texts):
            break
    return texts


def trusted_ranges(verdicts: Mapping[float, Verdict]) -> list[tuple[float, float]]:
    """The first and last kT of each unbroken run of trusted temperatures, from the coldest up."""
    runs = itertools.groupby(sorted(verdicts), verdicts.get)
    trusted = [list(run) for verdict, run in runs if verdict == Verdict.TRUSTED]
    return [(run[0], run[-1]) for run in trusted]


def _resolution(*results: Spectrum | Moments) -> float:
    """The full width of a sharp line once the spectra are equally broad."""
    spectra = [each for each in results if isinstance(each, Spectrum)]
    eta, fwhm = max(each.eta or 0 for each in spectra), max(each.fwhm for each in spectra)
    return float(full_width(eta, np.array(fwhm))) or math.nan


def spread(temperatures: list[float]) -> list[float]:
    """As many as a table has room for, from the first to the last."""
    count = min(len(temperatures), _MOST_HIGHLIGHTS)
    return [temperatures[round(place)] for place in np.linspace(0, len(temperatures) - 1, count)]
