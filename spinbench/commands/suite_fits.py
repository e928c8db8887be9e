"""The parameter fits that a suite's studies ask for."""

import warnings
from collections.abc import Callable, Iterable
from concurrent.futures import Future
from functools import partial
from pathlib import Path
from typing import NamedTuple

from comparisons.fitting.parameters import ParameterFit
from comparisons.studies import Case, Missing
from spinbench.commands.fit import fit
from spinbench.execution.pools import Helpers
from spinbench.execution.runner import Resources
from spinbench.registry import BUILT_IN, find_engine
from spinbench.suites.keys import StudyEntry
from spinmodel import SpinbenchError
from spinmodel.files.text import parse_temperatures

Result = ParameterFit | Missing


class _Fit(NamedTuple):
    """`elsewhere` is its result and its warnings, if a helper has taken it on."""

    case: Case
    compute: Callable[[Resources], Result]
    elsewhere: Future[tuple[Result, list[Warning]]] | None


class ParameterFits:
    """Each method's fit for each of the `cases`, whose suite lies in `folder`.

    A fit asks for few spectra at a time, and so leaves cores idle. With `helpers`, the fits of our
    own engines start now, side by side.
    """

    def __init__(
        self,
        cases: Iterable[tuple[Case, StudyEntry]],
        resources: Resources,
        folder: Path,
        helpers: Helpers | None = None,
    ) -> None:
        self._resources = resources
        self._fits: list[_Fit] = []
        for case, entry in cases:
            for method in methods_of(entry):
                compute, elsewhere = partial(_fit, _bare(case), entry, method, folder), None
                is_ours = entry.fit is not None and entry.fit.engine in BUILT_IN
                if helpers and is_ours and not resources.get("scheduler"):
                    share = Resources(jobs=helpers.cores_each, cache=resources.get("cache", True))
                    elsewhere = helpers.submit(_with_warnings, compute, share)
                self._fits.append(_Fit(case, compute, elsewhere))

    def finish(self) -> None:
        """Put each result into its case, or why it is missing. What a helper lost is done here."""
        progress = self._resources.get("progress")
        for done, (case, compute, elsewhere) in enumerate(self._fits):
            if progress and elsewhere:
                progress(done, len(self._fits), "parameter fits")
            if elsewhere and elsewhere.exception() is None:
                result, raised = elsewhere.result()
                for warning in raised:
                    warnings.warn(warning, stacklevel=2)
            else:
                result = compute(self._resources)
            if isinstance(result, Missing):
                case.missing.append(result)
            else:
                case.parameter_fits.append(result)


def methods_of(entry: StudyEntry) -> list[str]:
    """A second moment determines only one parameter."""
    if entry.fit is None:
        return []
    return ["spectrum", "moment"] if len(entry.fit.start) == 1 else ["spectrum"]


def _bare(case: Case) -> Case:
    """With its reference alone, since it may be sent to another process."""
    spectra = {label: each for label, each in case.spectra.items() if label == case.reference}
    return Case(case.problem, case.reference, spectra, case.moments)


def _fit(case: Case, entry: StudyEntry, method: str, folder: Path, resources: Resources) -> Result:
    step, model = entry.fit, case.problem.model
    assert step is not None
    try:
        return fit(
            case.reference_spectrum.at(parse_temperatures(step.kT, model.energy_unit)[0]),
            model=model,
            free=list(step.start),
            engine=find_engine(step.engine, folder),
            method=method,
            parameters=step.start,
            size=case.problem.size,
            samples=entry.samples,
            seed=entry.seed,
            options=step.options,
            reference=None,
            **resources,
        )
    except SpinbenchError as error:
        return Missing.because(f"{method} fit", error)


def _with_warnings(
    compute: Callable[[Resources], Result], resources: Resources
) -> tuple[Result, list[Warning]]:
    with warnings.catch_warnings(record=True) as raised:
        result = compute(resources)
    return result, [each.message for each in raised if isinstance(each.message, Warning)]
