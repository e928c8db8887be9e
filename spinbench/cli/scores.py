"""A report's scores in the terminal."""

import math
from pathlib import Path
from typing import TYPE_CHECKING, Any

from typer import echo

from spinbench.cli.terminal import plain, print_json, print_table

if TYPE_CHECKING:
    from comparisons.report.stored.contents import Contents

_MOST_ROWS, _MOST_COLUMNS = 48, 6


def print_agreement(report: "Contents") -> None:
    """A table for each study, with a column per engine; none if they would not fit a screen."""
    studies = [study for study in report.outline.studies if study.labels]
    for shown in (lambda study: study.kT.tolist(), lambda study: study.highlight):
        if sum(len(study.cases) * len(shown(study)) for study in studies) <= _MOST_ROWS:
            break
    else:
        return
    for study in (study for study in studies if len(study.labels) <= _MOST_COLUMNS):
        cases = [case for case in study.cases if report.evidence(study, case)]
        rows = [
            [case.name, f"{kT:.4g}", *(_cell(evidence.get(x, {}).get(kT)) for x in study.labels)]
            for case in cases
            for evidence in [report.evidence(study, case)]
            for kT in shown(study)
        ]
        references = " or ".join(dict.fromkeys(str(case.reference) for case in cases))
        echo(plain(f"{study.name}: {report.score_name(study)} against {references}"))
        print_table(["case", f"kT ({study.unit})", *study.labels], rows)
        echo()


def print_verdicts(verdicts: Any) -> None:
    """A table for each material, with a row per temperature and a column per engine."""
    for material, rows in verdicts.groupby("material", sort=False):
        table = rows.pivot(index="kT", columns="engine", values="verdict")[rows.engine.unique()]
        unit = rows.energy_unit.fillna("").iloc[0]
        echo(plain(str(material)))
        print_table([f"kT ({unit})" if unit else "kT", *table], table.itertuples())
        echo()


def _cell(evidence: Any) -> str:
    if evidence is None:
        return ""
    return evidence.grade if math.isnan(evidence.score) else f"{evidence.text(2)} {evidence.grade}"


def print_changes(table: Any, before: Path, after: Path, *, as_json: bool) -> None:
    """Every score of a small report. Of a large one, those that moved or changed their verdict."""
    if as_json:
        print_json({"before": str(before), "after": str(after), "scores": table.to_dict("records")})
        return
    counts = table.outcome.value_counts()
    echo(plain(f"From {before} to {after}: {', '.join(f'{n} {x}' for x, n in counts.items())}.\n"))
    is_same_verdict = table.verdict_before == table.verdict_after
    if len(table) > _MOST_ROWS:
        table = table[~(table.outcome.isin(["unchanged", "within noise"]) & is_same_verdict)]
    if table.empty:
        return
    verdicts = (
        table.verdict_before.replace("", "none") + " to " + table.verdict_after.replace("", "none")
    )
    shown = table.assign(verdict=table.verdict_after.where(is_same_verdict, verdicts))
    shown = shown.round(dict.fromkeys(["before", "after", "change", "noise"], 4))
    places = [name for name in ("study", "case") if shown[name].any()]
    columns = [*places, "engine", "kT", "before", "after", "change", "noise", "outcome", "verdict"]
    print_table(columns, shown[columns].itertuples(index=False))
