"""What a baseline records of the question that an entry answers, so that it can say what differs.

Baselines store these texts, so they must not change. 10 digits are the same on every machine.
"""

import json
from collections.abc import Mapping
from typing import Any

import numpy as np

from comparisons.checking.baseline import DIGEST
from spinbench.execution.tasks import digest
from spinbench.suites.plan import CasePlan, Job
from spinmodel import Model, Moments, Problem
from spinmodel.measurement.probe import COMPONENT_AXES
from spinmodel.model_files.placing import unplaced

# Two heights in the preset ba3mn2o8, which stored baselines have with one digit less.
_AS_RELEASED = {"0.7404133333": "0.740413333", "0.9262533333": "0.926253333"}
_LONGEST_TEXT = 60


def fingerprint(problem: Problem) -> str:
    """It decides whether two problems are the same."""
    # Which cell a site is put in matters only where the cluster is cut open.
    numbers = [
        *_model_numbers(unplaced(problem.model) if problem.periodic else problem.model),
        problem.kT,
        problem.q.ravel(),
        [problem.eta, problem.omega[0], problem.omega[-1], len(problem.omega)],
    ]
    if not problem.is_plain:
        numbers.append([problem.fwhm, problem.powder * problem.directions, problem.off_grid])
    if problem.powder or problem.component not in COMPONENT_AXES:
        numbers += _probe_numbers(problem)
    units = problem.model.units
    return digest([_digits(numbers), units, problem.size, problem.periodic, problem.component])


def problem_keys(study: str, problem: Problem) -> dict[str, str]:
    """The same piece by piece, under the names that a suite gives them."""
    model, omega = problem.model, problem.omega
    whole_model = _digits([*_model_numbers(model), model.lattice.ravel()])
    return _texts(
        {
            "name": study,
            **{f"parameters.{name}": value for name, value in model.parameters.items()},
            "model": DIGEST + digest([whole_model, model.units, _form_factors(model)]),
            "size": str(problem.size),
            "open": not problem.periodic,
            "kT": problem.kT,
            "powder" if problem.powder else "q": problem.q,
            "component": problem.component,
            "omega": f"{omega[0]:.10g}:{omega[-1]:.10g}:{len(omega)}",
            "eta": problem.eta,
            "fwhm": problem.fwhm,
            "directions": problem.directions,
            "off_grid": problem.off_grid,
        }
    )


def procedure_keys(plan: CasePlan, job: Job | None) -> dict[str, str]:
    """What is done with the `job`, or with none in the study's `fit`: the reference, and fits."""
    keys: dict[str, Any] = {"reference": _reference(plan.reference)}
    if job is None and (fit := plan.entry.fit):
        keys |= {"fit.start": fit.start, "fit.kT": fit.kT}
    if job is not None and (calibration := job.calibration):
        keys |= {
            calibration.option: "fit",
            "T_sc_fit.window": np.array(calibration.window),
            "T_sc_fit.q": calibration.step.q,
            "T_sc_fit.objective": calibration.step.objective,
        }
        if calibration.step.range:
            keys["T_sc_fit.range"] = np.array(calibration.step.range)
    if plan.reference and (job is None or job.calibration):  # then it enters the result itself
        keys |= reference_keys(plan.reference)
    return _texts(keys)


def reference_keys(reference: Job) -> dict[str, str]:
    options = reference.tasks[0].options if reference.tasks else None
    given = options.model_dump(mode="json", exclude_defaults=True) if options else {}
    return _texts({"reference": _reference(reference), "reference.options": given})


def _reference(job: Job | None) -> str:
    """An engine's name, or a digest of what a file holds."""
    if job is None:
        return "none"
    data = job.data
    if data is None:
        return job.tasks[0].engine.name
    if isinstance(data, Moments):
        numbers = [*data.columns().values(), *data.errors.columns().values()]
    else:
        numbers = [data.omega, data.values, data.errors, np.array([data.eta or 0, data.fwhm])]
    return DIGEST + digest(_digits([np.ravel(each) for each in (data.kT, data.q, *numbers)]))


def _model_numbers(model: Model) -> list[Any]:
    return [
        model.field,
        *(np.r_[site.position, site.spin, site.anisotropy.ravel()] for site in model.sites),
        *sorted(
            np.r_[bond.i, bond.j, bond.offset, bond.J.ravel()].tolist() for bond in model.bonds
        ),
        *(np.r_[term.sites, term.offset, term.tensor.ravel()] for term in model.further_terms),
    ]


def _probe_numbers(problem: Problem) -> list[Any]:
    return [problem.model.lattice.ravel(), np.abs(problem.probe.weights).sum(axis=(0, 1)).ravel()]


def _form_factors(model: Model) -> list[Any]:
    return [[_digits([site.g.ravel()]), repr(site.form_factor)] for site in model.sites]


def _digits(rows: list[Any]) -> list[list[str]]:
    texts = [[f"{x + 0.0:.10g}" for x in row] for row in rows]
    return [[_AS_RELEASED.get(text, text) for text in row] for row in texts]


def _texts(values: Mapping[str, Any]) -> dict[str, str]:
    return {key: _text(value) for key, value in values.items()}


def _text(value: Any) -> str:
    """As a suite might state it; a digest if that is long."""
    if isinstance(value, str):
        return value
    if isinstance(value, np.ndarray | float):
        text = ", ".join(_digits([np.ravel(value)])[0])
        text = f"[{text}]" if np.size(value) > 1 else text
    else:
        text = json.dumps(value, sort_keys=True)
    return text if len(text) <= _LONGEST_TEXT else DIGEST + digest(text)
