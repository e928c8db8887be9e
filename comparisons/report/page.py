"""Writes a suite's folder: index.html, the tables, the figures and every spectrum."""

from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from comparisons.advice import advice
from comparisons.metrics import left_out_of
from comparisons.report import conclusions
from comparisons.report.explorer import Explorer, script
from comparisons.report.figures.selection import drawings
from comparisons.report.figures.style import Picture, figure_style, png_file, vector_file
from comparisons.report.html import render
from comparisons.report.stored.contents import Contents
from comparisons.report.stored.outline import OUTLINE, Outline, outline_of
from comparisons.report.stored.pieces import Digests, Pieces
from comparisons.report.supplement import Supplement
from comparisons.report.tables import csv_files, diagnostics_table, report_tables
from comparisons.studies import Case, Results, Study
from comparisons.verdict import GRADES
from spinmodel import Moments, Problem, Spectrum
from spinmodel.files.atomic import write_bytes, write_text
from spinmodel.files.record import strict_json
from spinmodel.moments.files import save_result

_SHOWN_DIAGNOSTICS = (
    "samples",
    "kappa",
    "T_cl",
    "sum_rule",
    "energy_drift",
    "dt",
    "bond_dimension",
    "truncation_error",
    "l1_estimate",
    "correction",
    "doubt",
    "order",
)


class Report(NamedTuple):
    page: Path
    contents: Contents


def write_report(
    results: Results,
    folder: Path,
    supplements: Sequence[Supplement] = (),
    helper: Executor | None = None,
    figure_format: str = "png",
    pieces: Pieces | None = None,
) -> Report:
    """The numbers are written first, so that they are there whatever happens to a figure.

    A `helper` draws the figures meanwhile. What the `pieces` already hold is not made again.
    """
    pieces = pieces or Pieces()
    further = {name: table for each in supplements for name, table in each.tables.items()}
    stated = "\n".join(each.advice for each in supplements if each.advice)
    tables, outline = (
        report_tables(results, further),
        outline_of(results, stated or advice(results)),
    )
    stored = _by_file(results, outline)
    spectra = {stem: each for stem, each in stored.items() if isinstance(each, Spectrum)}
    contents = Contents(outline, tables, spectra)
    digests, figures = Digests(contents, stored), drawings(contents)
    formats = {"png", figure_format}  # the page shows a png in any case
    keys = {
        stem: digests.of_figure(stem, study, from_outline=figure.from_outline)
        for stem, (study, figure) in figures.items()
    }
    lacking = {
        stem: key
        for stem, key in keys.items()
        if not all(pieces.reuse(f"{key}.{suffix}") for suffix in formats)
    }
    drawing = helper.submit(_draw, contents, lacking, formats) if helper and lacking else None
    for name, text in csv_files(results, tables).items():
        write_text(folder / name, text)
    write_text(folder / OUTLINE, strict_json(outline.model_dump()) + "\n")
    for stem, result in stored.items():
        _write_result(result, folder / "spectra" / f"{stem}.nc", digests.of_result[stem], pieces)
    explorer = Explorer(results)
    is_drawn = drawing is not None and drawing.exception() is None
    pieces.used |= drawing.result() if drawing and is_drawn else _draw(contents, lacking, formats)
    for stem, key in keys.items():
        file = pieces.used[f"{key}.{figure_format}"]
        write_bytes(folder / "figures" / f"{stem}.{figure_format}", file)

    def pictures(study: str | None) -> list[Picture]:
        return [
            Picture(figure.name, figure.caption, pieces.used[f"{keys[stem]}.png"])
            for stem, (its_study, figure) in figures.items()
            if its_study == study
        ]

    sections = [_section(study, pictures(study.name), supplements) for study in results.studies]
    speaking = replace(results, studies=[each for each in results.studies if not each.is_evidence])
    survey = conclusions.is_survey(speaking)
    page = render(
        "report.html",
        results=results,
        outline=outline,
        explorer=explorer,
        script=script(),
        sentences=list(conclusions.sentences(speaking)),
        summary=pictures(None) if speaking.studies else [],
        has_only_evidence=not speaking.studies,
        survey=survey,
        opening=[conclusions.trust(speaking)]
        if survey
        else [s["agreement"] for s in sections if s["agreement"] and not s["study"].is_evidence],
        grades=GRADES,
        limits=sorted({study.limit for study in results.studies}),
        chapters=[supplement for supplement in supplements if supplement.title],
        sections=sections,
        tables=list(tables),
    )
    write_text(folder / "index.html", page)
    return Report(folder / "index.html", contents)


def _by_file(results: Results, outline: Outline) -> dict[str, Spectrum | Moments]:
    outlined = [case for study in outline.studies for case in study.cases]
    return {
        stem: case.results[label]
        for (_, case), its_outline in zip(results.cases, outlined, strict=True)
        for label, stem in its_outline.spectra.items()
    }


def _write_result(result: Spectrum | Moments, path: Path, key: str, pieces: Pieces) -> None:
    if pieces.reuse(key):
        write_bytes(path, pieces.used[key])
    else:
        save_result(result, path)
        pieces.used[key] = path.read_bytes()


def _draw(contents: Contents, keys: Mapping[str, str], formats: set[str]) -> dict[str, bytes]:
    """The files of the figures whose stems have `keys`, each under its key and its suffix."""
    files, figures = {}, drawings(contents)
    with figure_style():
        for stem, key in keys.items():
            figure = figures[stem][1].draw()
            files[f"{key}.png"] = png_file(figure)
            files |= {f"{key}.{each}": vector_file(figure, each) for each in formats - {"png"}}
    return files


def _section(
    study: Study, pictures: list[Picture], supplements: Sequence[Supplement]
) -> dict[str, Any]:
    failures: list[tuple[str, str]] = []
    remarks: list[tuple[str, str]] = []
    for case in study.cases:
        where = study.describe(case)
        for missing in case.missing:
            reason = f"declined: {missing.reason}" if missing.declined else missing.reason
            listed = failures if missing.failed else remarks
            listed.append((f"{where}, {missing.label}", reason))
        for label, spectrum in case.results.items():
            texts = dict.fromkeys(map(str, (*spectrum.warnings, *_notes(case, label))))
            remarks += [(f"{where}, {label}", text) for text in texts]
    remarks += [remark for each in supplements for remark in each.remarks(study)]
    return {
        "study": study,
        "agreement": conclusions.agreement(study) if study.labels else None,
        "findings": [] if study.is_evidence else conclusions.findings(study),
        "pictures": pictures,
        "failures": failures,
        "remarks": remarks,
        "method": _method(study),
    }


def _notes(case: Case, label: str) -> tuple[str, ...]:
    """All of a comparison's notes for a foreign table; for an engine, only what was left out."""
    if label not in case.comparisons:
        return ()
    comparison = case.comparisons[label]
    return left_out_of(comparison.by_q) if case.spectra[label].versions else comparison.notes


def _measurement(problem: Problem) -> str:
    parts = [f"component {problem.component}", f"Lorentzian half width {problem.eta:g}"]
    if problem.fwhm:
        parts.append(f"Gaussian full width {problem.fwhm:g}")
    if problem.powder:
        parts.append(f"powder average over {problem.directions} directions")
    if problem.periodic and (problem.powder or problem.off_grid):
        parts.append("interpolated between the cluster's own q")
    return ", ".join(parts)


def _method(study: Study) -> list[tuple[str, str]]:
    """What was asked for, and the range of each engine's diagnostics."""
    problem = study.cases[0].problem
    fixed = {k: v for k, v in problem.model.parameters.items() if k not in study.varied}
    rows = [
        ("model", ", ".join([problem.model.name, *(f"{k} = {v:g}" for k, v in fixed.items())])),
        (
            "cluster",
            f"{', '.join(study.sizes)} cells, {'periodic' if problem.periodic else 'open'}",
        ),
        (
            "spectrum",
            f"{_measurement(problem)}, ω from "
            f"{problem.omega[0]:g} to {problem.omega[-1]:g}, "
            f"{len(study.kT)} temperature{'s' if len(study.kT) > 1 else ''}",
        ),
    ]
    table = diagnostics_table(Results("", "", [study]))
    if table.empty:
        return rows
    for label, found in table.groupby("engine", sort=False):
        ranges = []
        for name in (n for n in _SHOWN_DIAGNOSTICS if n in found and found[n].notna().any()):
            ends = dict.fromkeys(f"{x:.4g}" for x in (found[name].min(), found[name].max()))
            ranges.append(f"{name.replace('_', ' ')} {' to '.join(ends)}")
        rows.append((label, "; ".join(ranges) or "no diagnostics"))
    return rows
