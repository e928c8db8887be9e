"""All that a finished report holds, whether it was just made or read from its folder."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from comparisons.report.stored.outline import CaseOutline, Outline, StudyOutline
from comparisons.report.tables import parameter_column
from comparisons.verdict import LINE_SHAPE, MOMENTS, Evidence, name_of_scores
from spinmodel import InputError, Spectrum
from spinmodel.files.schema import match_name

_ROUNDED = 1e-4  # relative; the long tables of the first releases have five digits
_AS_TYPED = 5e-3  # relative; a temperature that was typed from a table has three


@dataclass(frozen=True, eq=False)
class Contents:
    """`spectra` are by the stems of their files. A report may have lost them."""

    outline: Outline
    tables: Mapping[str, pd.DataFrame]
    spectra: Mapping[str, Spectrum]
    _evidence: dict[tuple[str, str], Any] = field(default_factory=dict)

    def rows(self, name: str, study: StudyOutline, case: CaseOutline) -> pd.DataFrame:
        """Those of one case, in the table `name`."""
        table = self.tables.get(name)
        if table is not None and len(table):
            table = table[table["study"] == study.name]
        if table is None or table.empty:  # it may then lack the study's parameters
            return pd.DataFrame(columns=["engine", "kT"])
        is_its = (table["size"] == case.size).to_numpy(copy=True)
        for parameter in study.varied:
            swept = np.array([each.parameters[parameter] for each in study.cases])
            values = table[parameter_column(table, parameter)].to_numpy(float)
            nearest = swept[np.abs(values[:, None] - swept).argmin(axis=1)]
            is_its &= nearest == case.parameters[parameter]
        rows = table[is_its]
        return rows.assign(kT=[_own(study, kT) for kT in rows.kT]) if "kT" in rows else rows

    def evidence(self, study: StudyOutline, case: CaseOutline) -> dict[str, dict[float, Evidence]]:
        """By label, and then by each of the study's temperatures."""
        if (study.name, case.name) not in self._evidence:
            unscored = Evidence(math.nan, basis=case.basis, limit=study.limit)
            found: dict[str, dict[float, Evidence]] = {}
            for row in self.rows("metrics", study, case).to_dict("records"):
                by_kT = found.setdefault(row["engine"], dict.fromkeys(study.kT.tolist(), unscored))
                by_kT[row["kT"]] = _evidence_in(row, study, case)
            self._evidence[study.name, case.name] = found
        return dict(self._evidence[study.name, case.name])

    def score_name(self, study: StudyOutline) -> str:
        by_kT = (each for case in study.cases for each in self.evidence(study, case).values())
        return name_of_scores((x for each in by_kT for x in each.values()), study.basis)

    def has_spectra(self, case: CaseOutline) -> bool:
        return all(stem in self.spectra for stem in case.spectra.values())

    def spectrum(self, case: CaseOutline, label: object) -> Spectrum:
        return self.spectra[case.spectra[str(label)]]

    def agreement(self, name: str | None, kT: Iterable[float] | None, column: str) -> pd.DataFrame:
        """A row per case and engine, under its study if there are several, and a column per kT."""
        studies = {study.name: study for study in self.outline.studies}
        chosen = studies.values() if name is None else [studies[match_name("study", name, studies)]]
        scored = [study for study in chosen if study.labels]
        wanted = None if kT is None else list(kT)
        rows = {
            (study.name, case.name, label): by_kT
            for study in scored
            for case in study.cases
            for label, by_kT in self._column(study, case, column).items()
        }
        if wanted is None:
            columns = sorted({kT for study in scored for kT in _tabulated(study)})
        else:
            columns = [_named(value, scored) for value in wanted]
        names = ["study", "case", "engine"]
        table = pd.DataFrame(
            [[by_kT.get(kT, math.nan) for kT in columns] for by_kT in rows.values()],
            index=pd.MultiIndex.from_tuples(list(rows), names=names),
            columns=pd.Index(columns, name="kT"),
        )
        return table if len(scored) > 1 else table.droplevel("study")

    def _column(
        self, study: StudyOutline, case: CaseOutline, column: str
    ) -> dict[str, dict[float, Any]]:
        """The evidence has some columns that the first releases did not write."""
        evidence = self.evidence(study, case)
        if column in ("score", "doubt", "noise", "grade", "verdict"):
            return {
                label: {kT: getattr(each, column) for kT, each in by_kT.items()}
                for label, by_kT in evidence.items()
            }
        column = match_name("column", column, self.tables["metrics"].columns)
        return {
            str(label): dict(zip(rows.kT, rows[column], strict=True))
            for label, rows in self.rows("metrics", study, case).groupby("engine", sort=False)
        }


def _evidence_in(row: Mapping[str, Any], study: StudyOutline, case: CaseOutline) -> Evidence:
    """The first releases wrote the metrics, and not what a verdict rests on."""
    if "basis" in row:
        basis = MOMENTS if row["basis"] == MOMENTS.name else LINE_SHAPE
        stored = {
            name: row[name] for name in ("score", "doubt", "reference", "resolution", "extent")
        }
        return Evidence(**stored, basis=basis, noise=row[basis.noise_column], limit=study.limit)
    metrics = {name: row[name] for name in (case.basis.score_column, case.basis.noise_column)}
    metrics["reference_uncertainty"] = row.get("reference_uncertainty", 0.0)
    return Evidence.of(metrics, row["reference"])


def _own(study: StudyOutline, kT: float) -> float:
    """The study's temperature that a file has rounded to `kT`."""
    near = [own for own in study.kT.tolist() if math.isclose(own, kT, rel_tol=_ROUNDED)]
    return kT if kT in near or not near else float(min(near, key=lambda own: abs(own - kT)))


def _tabulated(study: StudyOutline) -> list[float]:
    chosen = study.highlight if study.has_own_highlight else study.kT.tolist()
    return [_own(study, kT) for kT in chosen]


def _named(kT: float, studies: list[StudyOutline]) -> float:
    """The report's temperature that `kT` stands for."""
    own = sorted({value for study in studies for value in study.kT.tolist()})
    near = [value for value in own if math.isclose(value, kT, rel_tol=_AS_TYPED)]
    if not near:
        listed = ", ".join(f"{value:.4g}" for value in own)
        raise InputError(f"the report has no kT = {kT:g}. Choose among {listed}.")
    return kT if kT in near else min(near, key=lambda value: abs(value - kT))
