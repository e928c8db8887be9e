"""What a check leaves out, or judges by a blunter rule. Each such thing gets a notice."""

from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

import numpy as np

from comparisons.checking.baseline import Entry, Key
from comparisons.checking.sharp import shares_random_numbers
from spinbench.checking.keys import reference_keys
from spinbench.checking.selection import Selection, case_name
from spinbench.suites.plan import PRESETS
from spinmodel.moments.in_diagnostics import has_moments


def is_left_out(entry: Entry, selection: Selection) -> bool:
    """Whether the user's choice of engines passes over a stored entry."""
    if entry.is_reference:
        return bool(selection.labels) and entry.case not in _cases_in_use(selection)
    is_asked_for = not selection.labels or entry.label in selection.labels
    return not is_asked_for or entry.key in selection.beyond_stand_in


def _cases_in_use(selection: Selection) -> set[str]:
    return {
        case_name(study.name, plan)
        for study in selection.suite.studies
        for plan in study.cases
        if plan.reference or plan.engines
    }


def notices_on_suite(selection: Selection) -> list[str]:
    notices, suite = [], selection.suite
    if selection.beyond_stand_in:
        notices.append(
            "left out, since the engine standing in lacks their options, terms or probes: "
            + _cases(selection.beyond_stand_in)
        )
    covered = {item.study for item in selection.items}
    bare = [study.name for study in suite.studies if study.name not in covered]
    if bare and not selection.labels:
        notices.append(f"left out, since they have a reference alone: {'; '.join(bare)}")
    references = [task for plan in suite.cases if plan.reference for task in plan.reference.tasks]
    if any(task.engine.limits_resolution for task in references):
        notices.append("a series' line shapes are left out: its moments tell better from worse")
    if suite.file.claims:
        notices.append("the claims are not judged again; the results that they rest on are")
    return notices


def notices_on_baseline(stored: list[Entry], selection: Selection) -> list[str]:
    notices = []
    if any(entry.format == 1 and not entry.is_reference for entry in stored):
        notices.append(
            "the baseline is in format 1, so its old rule holds: only changes beyond the noise are "
            "seen, and an improvement passes. `--update` stores one that catches any change."
        )
    references = {entry.case: entry for entry in stored if entry.is_reference}
    blank = [e.key for e in references.values() if e.spectrum and np.isnan(e.spectrum.values).all()]
    if blank:
        notices.append(
            "the baseline lacks the moments of its reference, so a change is seen but not called "
            f"better or worse. `--update` stores them: {_cases(blank)}"
        )
    outdated = [
        entry.key
        for study in selection.suite.studies
        for plan in study.cases
        if plan.reference and (entry := references.get(case_name(study.name, plan)))
        if entry.procedure and entry.procedure != reference_keys(plan.reference)
    ]
    if outdated:
        notices.append(
            "the reference or its options differ from the baseline's, and the scores are against "
            f"the stored one: {_cases(outdated)}"
        )
    return notices


def without_what_is_newer(
    selection: Selection, stored: list[Entry], path: Path, notices: list[str]
) -> Selection:
    """A newer release must not fail a user's baseline: neither because a preset has grown, nor
    because the baseline's format had only the spectra of classical engines."""
    known = {entry.key for entry in stored}
    lacking = [key for key in selection.keys if key not in known]
    if len(lacking) == len(selection.keys):
        return selection

    if selection.suite.path.parent == PRESETS and path.resolve().parent != PRESETS.resolve():
        cases = {entry.case for entry in stored}
        if newer := [item.key for item in selection.items if item.name not in cases]:
            notices.append(
                f"{len(newer)} spectra of the preset are newer than this baseline, and were left "
                "out. `--update` adds them."
            )
            selection = selection.without(newer)

    if any(entry.format < 3 for entry in stored if not entry.is_reference):
        unstored = [key for key in _not_in_older_formats(selection) if key not in known]
        if unstored:
            listed = "; ".join(f"{label}, {case}" for case, label in unstored)
            notices.append(
                "left out, since the baseline's format holds no files, quantum engines or fits. "
                f"`--update` adds them: {listed}"
            )
            selection = selection.without(unstored)
    return selection


def _not_in_older_formats(selection: Selection) -> list[Key]:
    return [fit.key for fit in selection.fits] + [
        item.key
        for item in selection.items
        if item.name != case_name(item.study, item.case)
        or not any(task.engine.kind == "classical" for task in item.own.tasks)
    ]


def in_need_of_lines(current: list[Entry], selection: Selection, notices: list[str]) -> list[Key]:
    """The entries whose Gaussians or mixtures of q a stand-in's curves cannot repeat."""
    with_lines = {  # an entry keeps only their moments
        entry.label for entry in current if entry.spectrum and has_moments(entry.spectrum)
    }
    keys = [
        item.key
        for item in selection.items
        if item.job.label in selection.stand_ins - with_lines and not item.case.problem.is_plain
    ]
    if keys:
        notices.append(f"left out, since the engine standing in has no lines: {_cases(keys)}")
    return keys


def without_foreign_replays(
    current: list[Entry], stored: list[Entry], selection: Selection, notices: list[str]
) -> list[Entry]:
    """A stand-in may draw other random numbers, and then its replays tell nothing."""
    before = {entry.key: entry for entry in stored}
    for label in sorted(selection.stand_ins):
        pairs = [
            (old.runs[0], replay.runs[0])
            for entry in current
            if entry.label == label and entry.key in before
            for replay in entry.replays
            if replay.runs and (old := before[entry.key].replay_at(replay.kT))
        ]
        has_replays = any(entry.replays for entry in stored if entry.label == label)
        if has_replays and not any(shares_random_numbers(old, new) for old, new in pairs):
            notices.append(
                f"the engine in the place of {label} does not replay its random numbers, so only "
                "changes beyond the noise, or common to all its spectra, can be seen."
            )
            current = [replace(e, replays=()) if e.label == label else e for e in current]
    return current


def _cases(keys: Iterable[Key]) -> str:
    return "; ".join(dict.fromkeys(case for case, _ in keys))
