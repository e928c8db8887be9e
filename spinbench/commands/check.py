"""`spinbench check`: a suite's engines, files and fits against a stored baseline."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Unpack

from comparisons.checking.baseline import Entry, as_stored, read_baseline, write_baseline
from comparisons.checking.findings import Finding
from comparisons.checking.verdicts import Rules, compare_entries
from comparisons.studies import Case
from spinbench.checking import coverage
from spinbench.checking.entries import new_baseline, not_written, rerun
from spinbench.checking.fits import fit_entries
from spinbench.checking.selection import Selection, select
from spinbench.commands.suite_fits import ParameterFits
from spinbench.execution.runner import Resources, Runner
from spinbench.outputs.guard import Output, claim
from spinbench.outputs.kinds import Kind
from spinbench.suites.keys import StudyEntry
from spinbench.suites.plan import PRESETS, Suite
from spinmodel import InputError
from spinmodel.errors import Failure
from spinmodel.files.atomic import locked, written_to

PathArgument = str | PathLike[str]


@dataclass(frozen=True, repr=False)
class CheckResult:
    """If `updated`, the `findings` describe the baseline that was replaced. The `notices` say what
    was left out, or judged by a blunter rule."""

    findings: tuple[Finding, ...]
    baseline: Path
    updated: bool
    notices: tuple[str, ...] = ()

    @property
    def passed(self) -> bool:
        return self.updated or all(finding.passed for finding in self.findings)

    def __repr__(self) -> str:
        tally = Counter(finding.verdict for finding in self.findings)
        return f"Check({', '.join(f'{n} {verdict}' for verdict, n in tally.most_common())})"

    def assert_passed(self) -> None:
        """Raise an `AssertionError` that lists every failing spectrum: for use in a test."""
        if not self.passed:
            lines = (f"{f.name}: {f.summary}" for f in self.findings if not f.passed)
            raise AssertionError("\n".join([f"{self!r} against {self.baseline}", *lines]))


def check(
    suite: PathArgument = "regression",
    *,
    baseline: PathArgument | None = None,
    update: bool = False,
    engines: str | Sequence[str] = (),
    seed: int | None = None,
    tolerance: float | None = None,
    allow_improved: bool = False,
    html: PathArgument | None = None,
    junit: PathArgument | None = None,
    **resources: Unpack[Resources],
) -> CheckResult:
    """Rerun the suite's engines and fits, never from the cache, and judge each result and file.

    Any change fails, until `update` writes the baseline anew, with the references that it needs.
    With `allow_improved`, a change toward the reference passes.

    Each of `engines` is one of the suite's labels, to check it alone; "LABEL=NAME", to run
    another engine in its place; or a further engine, to run in every study. `tolerance` is the
    share of a spectrum's weight that may change: by default 0.0002 in the sharp tiers, and 0.002
    beyond the noise in the statistical one. `html` and `junit` name reports to write.

    Returns a `CheckResult`, with a finding for each engine, case and temperature, and each fit.

    >>> check(engines="lswt in a cell").passed
    True
    """
    if tolerance is not None and not 0 <= tolerance < math.inf:
        raise InputError(f"the tolerance is a share of the weight, such as 0.002; got {tolerance}")
    selection = select(suite, [engines] if isinstance(engines, str) else engines, seed)
    path = Path(baseline) if baseline is not None else _default_baseline(selection.suite, update)
    if not update and not path.exists():
        raise Failure(f"there is no baseline {path}. Create it with `spinbench check --update`.")
    stored = [entry for entry in _entries(path) if not coverage.is_left_out(entry, selection)]
    claim(
        Output("--baseline", path if update else None, Kind.BASELINE),
        Output("--html", html, Kind.PAGE),
        Output("--junit", junit, Kind.JUNIT),
        inputs=[selection.suite.path, *selection.suite.data_files, None if update else path],
    )

    rules = Rules(tolerance, allow_improved, selection.stand_ins, is_update=update)
    runner, notices = Runner(**resources, fresh=True), coverage.notices_on_suite(selection)
    if update:
        current = _updated(selection, runner, resources)
    else:
        notices += coverage.notices_on_baseline(stored, selection)
        selection = coverage.without_what_is_newer(selection, stored, path, notices)
        current = rerun(selection.items, stored, runner, rules.sharp)
        current += _fits(selection, stored, runner, resources)
        unfit = coverage.in_need_of_lines(current, selection, notices)
        stored = [entry for entry in stored if entry.key not in unfit]
        current = [entry for entry in current if entry.key not in unfit]
    comparable = coverage.without_foreign_replays(current, stored, selection, notices)
    findings = tuple(compare_entries(stored, comparable, rules))
    if not findings:
        raise InputError(f"{suite} has nothing to check; add an engine or a file to its `engines`")
    if update:
        with locked(written_to(path).parent):  # another update may have ended meanwhile
            untouched = [
                entry for entry in _entries(path) if coverage.is_left_out(entry, selection)
            ]
            write_baseline(path, current + untouched)
    if html or junit:
        from comparisons.checking.report import write_html, write_junit  # Matplotlib is slow

        title = selection.suite.file.title or selection.suite.path.stem
        if html:
            write_html(Path(html), title, findings, notices)
        if junit:
            write_junit(Path(junit), title, findings)
    return CheckResult(findings, path, update, tuple(notices))


def _updated(selection: Selection, runner: Runner, resources: Resources) -> list[Entry]:
    """The fits are to the references as they will be stored, since a check has no others."""
    spectra = new_baseline(selection, runner)
    references = [as_stored(entry) for entry in spectra if entry.is_reference]
    fits = _fits(selection, references, runner, resources)
    for fit in fits:
        if fit.is_broken:
            raise not_written(f"{fit.label}, {fit.case}", fit.reason)
    return spectra + fits


def _fits(
    selection: Selection, stored: list[Entry], runner: Runner, resources: Resources
) -> list[Entry]:
    uncached: Resources = {**resources, "cache": False}

    def fit(case: Case, entry: StudyEntry) -> None:
        ParameterFits([(case, entry)], uncached, selection.suite.path.parent).finish()

    return fit_entries(selection.fits, stored, runner, fit)


def _entries(baseline: Path) -> list[Entry]:
    return read_baseline(baseline) if baseline.exists() else []


def _default_baseline(suite: Suite, update: bool) -> Path:
    """Beside the suite's file. A preset's own is never overwritten: that one goes here."""
    beside = suite.path.with_suffix(".baseline.json")
    here = Path(beside.name)
    if suite.path.parent == PRESETS and (update or here.exists() or not beside.exists()):
        return here
    return beside
