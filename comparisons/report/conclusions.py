"""The report's opening, computed from the scores: a few sentences and the agreement tables."""

import math
import statistics
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from comparisons.fitting.crossover import Crossover
from comparisons.gaps import cold_cases, lowest_mode
from comparisons.metrics import left_out_of, rows_at
from comparisons.moment_metrics import ERRORS
from comparisons.report.tables import main_range
from comparisons.studies import Case, Results, Study, distinct_texts
from comparisons.verdict import MOMENTS, NO_SCORE, TRUSTED_L1, WITHHELD, Evidence, Verdict

_MOST_CASES_SPELT_OUT, _MOST_GAPS_SPELT_OUT = 12, 6


@dataclass(frozen=True)
class Cell:
    """`flagged` marks a number that one of its spectra has a warning about. A click shows its
    `view`: a case, a label and kT. The `remark` stands under the number."""

    text: str
    grade: str = "none"
    detail: str = ""
    flagged: bool = False
    view: tuple[Case, str, float] | None = None
    remark: str = ""


@dataclass(frozen=True)
class Grid:
    """A table whose rows are some headings followed by cells."""

    title: str
    corner: list[str]
    columns: list[str]
    rows: list[tuple[list[str], list[Cell]]]


def is_survey(results: Results) -> bool:
    """Whether there are too many cases to open with every score."""
    return len(_surveyed(results)) > _MOST_CASES_SPELT_OUT


def _surveyed(results: Results) -> list[tuple[Study, Case]]:
    """The cases with several temperatures, apart from studies of the size alone."""
    return [
        (study, case)
        for study, case in results.cases
        if case.comparisons and len(study.kT) > 1 and (study.varied or len(study.sizes) == 1)
    ]


def agreement(study: Study) -> Grid:
    """l1 by case, engine and temperature; or by engine and case, for a single temperature."""
    scored = [case for case in study.cases if case.comparisons]
    references = " or ".join(dict.fromkeys(case.reference_name for case in scored))
    title = f"{study.name}: {study.score_name} against {references}"
    if study.limit != TRUSTED_L1:
        title += f", trusted below {study.limit:g}"
    if len(study.kT) == 1 and len(scored) <= 8:
        rows = [([x], [_score(case, x, study.kT[0]) for case in scored]) for x in study.labels]
        return Grid(
            f"{title} at kT = {study.kT[0]:g} {study.unit}",
            ["engine"],
            list(map(study.describe, scored)),
            rows,
        )
    rows = [
        ([study.describe(case), label], [_score(case, label, kT) for kT in study.highlight])
        for case in scored
        for label in case.spectra
        if label in case.comparisons or _absent(case, label).text == NO_SCORE
    ]
    texts = distinct_texts(study.highlight, 3)
    first, *others = (texts[kT] for kT in study.highlight)
    return Grid(f"{title}; kT in {study.unit}", ["", "engine"], [f"kT = {first}", *others], rows)


def _score(case: Case, label: str, kT: float) -> Cell:
    (kT,) = case.own_kT([kT])
    evidence = case.evidence.get(label, {}).get(kT)
    if evidence is None or kT not in case.comparisons[label].at_kT:
        return _absent(case, label)
    colour = "none" if evidence.verdict == Verdict.UNJUDGED else evidence.grade
    is_flagged = bool(_remarks(case, label, kT))
    energy_error, _ = _mode_errors(case, label, kT)
    remark = ""
    if evidence.basis != case.basis:
        remark = evidence.basis.score_name
    elif kT == 0 and not math.isnan(energy_error):
        remark = f"modes {_signed_share(energy_error)}"
    detail = details(case, label, kT)
    return Cell(evidence.text(), colour, detail, is_flagged, (case, label, kT), remark)


def _mode_errors(case: Case, label: str, kT: float) -> tuple[float, float]:
    """Of the matched modes' energies and weights; NaN if there are none."""
    row = case.comparisons[label].at_kT.get(kT, {})
    if "energy_error" not in row:
        return math.nan, math.nan
    return row["energy_error"], row["weight_error"]


def details(case: Case, label: str, kT: float) -> str:
    """All that is known of one score: its verdict, what it rests on, and any warnings."""
    evidence = case.evidence.get(label, {}).get(kT)
    if evidence is None:
        reasons = [f"{each.reason}." for each in case.missing if each.label == label]
        return " ".join([*reasons, *case.warnings_at(label, kT)])
    facts = [str(evidence)]
    if not math.isnan(evidence.score):
        facts.append(f"noise floor {evidence.noise:.3f}")
        if evidence.basis == MOMENTS:
            row = case.comparisons[label].at_kT[kT]
            errors = {name: row.get(f"moment_{name}", row[name]) for name in ERRORS}
            facts += [f"{name.replace('_', ' ')} {error:.3f}" for name, error in errors.items()]
        energy, weight = _mode_errors(case, label, kT)
        if not math.isnan(energy):
            facts.append(
                f"modes: energies {_signed_share(energy)}, weights {_signed_share(weight)}"
            )
    if not math.isnan(evidence.resolution):
        facts.append(f"resolution {evidence.resolution:.3g}")
    return " ".join(["; ".join(facts) + ".", *_remarks(case, label, kT)])


def _remarks(case: Case, label: str, kT: float) -> list[str]:
    comparison = case.comparisons[label]
    has_divergences = comparison.at_kT.get(kT, {}).get("divergent_points")
    left_out = left_out_of(rows_at(comparison.by_q, kT)) if has_divergences else ()
    return [*(f"{note}." for note in left_out), *case.warnings_at(label, kT)]


def _absent(case: Case, label: str) -> Cell:
    for missing in case.missing:
        if missing.label == label and missing.divergent:
            return Cell(NO_SCORE, "none", missing.reason)
    return Cell("–")


def trust(results: Results) -> Grid:
    """The temperatures at which each engine can be trusted, for every case."""
    labels = list(dict.fromkeys(label for study in results.studies for label in study.labels))
    rows = [
        ([study.name, study.describe(case), study.unit], [_trust_cell(case, x) for x in labels])
        for study, case in _surveyed(results)
    ]
    title = "The temperatures kT at which each engine is trusted"
    return Grid(title, ["model", "", "kT in"], labels, rows)


def _trust_cell(case: Case, label: str) -> Cell:
    """Its colour is the grade of the best score that has a verdict, to which it also leads."""
    if label not in case.evidence:
        return _absent(case, label)
    by_kT = case.evidence[label]
    unjudged = [kT for kT, each in by_kT.items() if each.verdict == Verdict.UNJUDGED]
    best = _best(by_kT.values())
    if best is None:
        detail = _why_unjudged(by_kT.values(), "the reference")
        return Cell(WITHHELD, "none", detail, view=(case, label, max(by_kT)))
    best_kT = next(kT for kT, each in by_kT.items() if each is best)
    facts = [f"at best, at kT = {best_kT:g}, {best}"]
    facts += [f"crossover at kT = {_crossover_text(each)}" for each in case.crossovers(label)]
    if unjudged:
        facts.append(f"unjudged at kT = {', '.join(f'{kT:g}' for kT in unjudged)}")
    detail = "; ".join([*facts, *left_out_of(case.comparisons[label].by_q)])
    text = ", ".join(_range_texts(case, label)) or "none"
    return Cell(text, best.grade, detail, view=(case, label, best_kT))


def _best(evidence: Iterable[Evidence]) -> Evidence | None:
    judged = [each for each in evidence if each.verdict != Verdict.UNJUDGED]
    return min(judged, key=lambda each: each.score, default=None)


def _range_texts(case: Case, label: str) -> list[str]:
    """A range ends at a crossover, with its error; or else at its last trusted temperature."""
    coldest, hottest = case.problem.kT.min(), case.problem.kT.max()
    ends = {
        (each.trusted_at, each.is_trusted_above): _crossover_text(each)
        for each in case.crossovers(label)
        if each.is_interpolated
    }
    texts = []
    for low, high in case.trusted_ranges(label):
        start, stop = ends.get((low, True), f"{low:.3g}"), ends.get((high, False), f"{high:.3g}")
        if (low, high) == (coldest, hottest):
            texts.append("all")
        elif high == hottest:
            texts.append(f"≥ {start}")
        elif low == coldest:
            texts.append(f"≤ {stop}")
        else:
            texts.append(f"{start} only" if start == stop else f"{start} to {stop}")
    return texts


def _crossover_text(crossover: Crossover) -> str:
    """To the first digit of its error."""
    decimals = max(0, -math.floor(math.log10(max(crossover.error, 1e-3 * crossover.kT))))
    return f"{crossover.kT:.{decimals}f} ± {crossover.error:.{decimals}f}"


def _between(low: float, high: float, unit: str) -> str:
    return f"{low:.3g} {unit} only" if low == high else f"{low:.3g} to {high:.3g} {unit}"


def sentences(results: Results) -> Iterator[tuple[str, str]]:
    """(engine, what was found about it)."""
    if is_survey(results):
        yield from _survey_sentences(results)
        return
    for study in results.studies:
        for label, finding in findings(study):
            is_repeated = sum(label in each.labels for each in results.studies) > 1
            yield f"{label} ({study.name})" if is_repeated else label, finding


def findings(study: Study) -> list[tuple[str, str]]:
    """(engine, what this study found about it)."""
    found = []
    for label in study.labels:
        finding, gaps = _finding(study, label), _gap_errors(study, label)
        found.append(
            (label, f"has its gap {gaps}. By line shape it {finding}" if gaps else finding)
        )
    return found


def _gap_errors(study: Study, label: str) -> str:
    """A score says only that two sharp lines miss each other. This says by how much."""
    errors = {}
    for case in cold_cases(study):
        if label in case.comparisons:
            gap, exact = (lowest_mode(case, x).energy for x in (label, str(case.reference)))
            if exact > 0 and not math.isnan(gap):
                errors[study.describe(case)] = gap / exact - 1
    if len(errors) <= _MOST_GAPS_SPELT_OUT:
        return "; ".join(f"{_signed_share(error)} at {where}" for where, error in errors.items())
    best, *_, worst = sorted(errors, key=lambda where: abs(errors[where]))
    return " to ".join(f"{_signed_share(errors[x])} ({x})" for x in (best, worst))


def _signed_share(error: float) -> str:
    if round(error, 2) == 0:
        return "within 0.5%"
    return f"{abs(error):.0%} {'high' if error > 0 else 'low'}"


def _why_unjudged(evidence: Iterable[Evidence], reference: str) -> str:
    if any(each.agrees for each in evidence):
        return (
            f"it agrees with {reference} in moments or a blurred line shape, which proves nothing"
        )
    return f"{reference} is too uncertain, or nothing is left to score"


def _finding(study: Study, label: str) -> str:
    cases = [case for case in study.cases if label in case.evidence]
    evidence = [each for case in cases for each in case.evidence[label].values()]
    references = " or ".join(dict.fromkeys(each.reference for each in evidence))
    against = f"{references} ({study.score_name} < {evidence[0].limit:g})"
    best = _best(evidence)
    if best is None:
        return f"cannot be judged: {_why_unjudged(evidence, references)}."
    if best.verdict == Verdict.FAILS:
        is_all_judged = all(each.verdict == Verdict.FAILS for each in evidence)
        outcome = "fails against" if is_all_judged else "fails, wherever it is judged, against"
        return f"{outcome} {against}: at best, {best.basis.score_name} = {best.text(2)}."
    agreeing: dict[str, list[Case]] = {}
    failing, unjudged = [], []
    for case in cases:
        if case.trusted_ranges(label):
            agreeing.setdefault(_temperatures(study, case, label), []).append(case)
        elif _best(case.evidence[label].values()):
            failing.append(case)
        else:
            unjudged.append(case)
    found = ", and ".join(f"{kT}at {_listed(study, group)}" for kT, group in agreeing.items())
    clauses = [f"agrees with {against} {found}"]
    if failing:
        clauses.append(f"but not at {_listed(study, failing)}")
    if unjudged:
        clauses.append(f"it cannot be judged at {_listed(study, unjudged)}")
    return "; ".join(clauses) + "."


def _temperatures(study: Study, case: Case, label: str) -> str:
    if len(study.kT) == 1:
        return ""
    ranges = _range_texts(case, label)
    return "for every kT " if ranges == ["all"] else f"for kT {' and '.join(ranges)} {study.unit} "


def _listed(study: Study, cases: list[Case]) -> str:
    """As "Jp = 0.1, 0.3" where one parameter tells the cases apart."""
    first, *others = map(study.describe, cases)
    if len(study.varied) == 1 == len(study.sizes):
        return ", ".join([first, *(text.partition(" = ")[2] for text in others)])
    return "; ".join([first, *others])


def _survey_sentences(results: Results) -> Iterator[tuple[str, str]]:
    """A median temperature is given only over cases that share their unit."""
    for label in dict.fromkeys(label for study in results.studies for label in study.labels):
        cases = [(study, case) for study, case in _surveyed(results) if label in case.evidence]
        if not cases:
            continue
        ranges: dict[str, list[tuple[float, float]]] = {}
        for study, case in cases:
            if span := main_range(case, label):
                ranges.setdefault(study.unit, []).append(span)
        count = sum(map(len, ranges.values()))
        text = f"is trusted at some kT in {count} of {len(cases)} case{'s' * (len(cases) > 1)}"
        if ranges:
            unit = max(ranges, key=lambda unit: len(ranges[unit]))
            low, high = (statistics.median_low(ends) for ends in zip(*ranges[unit], strict=True))
            among = "those" if len(ranges) == 1 else f"those in units of {unit}"
            text += f"; among {among}, the median range is kT = {_between(low, high, unit)}"
        yield label, f"{text}."
