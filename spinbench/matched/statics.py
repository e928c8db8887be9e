"""What `linked-cluster` says of a problem: each q's statics, and the classical temperature."""

import math
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from references.linked_cluster import LinkedCluster
from spinmodel import Context, Problem, Refusal
from spinmodel.arrays import Floats
from spinmodel.engine import Arrays
from spinmodel.measurement.divergence import divergent_points
from spinmodel.measurement.probe import COMPONENTS, Probe

NU = np.array([0, 0.25, 0.5, 1.0])  # over the model's energy scale

_MOST_STATES, _MOST_ORDER, _BUDGET = 4096, 8, 20
# 1/2 would give the fluctuations of the quantum modes. A quantum line keeps a sharp core, though,
# which a colder run has too.
_COOLING = 3 / 4
_ZONE_POINTS = 96
COLDEST = 2e-4  # of the energy scale: lines are then sharp, and single precision still enough


@dataclass(frozen=True)
class Statics:
    """`values` and `errors` are (n_q, 1 + n_nu): the weight, and then chi at each of NU.

    `T_cl` is NaN if it has not converged. A q is `on_a_peak` if the mean spin adds to its weight.
    """

    values: Floats
    errors: Floats
    on_a_peak: NDArray[np.bool_]
    T_cl: float
    order: int


def default_order(problem: Problem) -> int:
    """Fewer units than the problem's own cluster has, so that it is never solved itself."""
    model = problem.model
    levels = max(math.prod(model.sites[i].levels for i in unit) for unit in model.units)
    fitting = int(math.log(_MOST_STATES) / math.log(levels) + 1e-9)
    return max(1, min(fitting, _MOST_ORDER, problem.cluster.n_cells * len(model.units) - 1))


def statics_of(problem: Problem, order: int | None, context: Context) -> Statics:
    """For a problem with one temperature."""
    model, n_q, (kT,) = problem.model, len(problem.q), problem.kT
    blank = np.zeros((n_q, 1 + len(NU)))
    unknown = Statics(blank, blank + np.inf, np.zeros(n_q, bool), math.nan, 0)
    if np.isinf(kT):  # where the classical weight and second moment are exact already
        return unknown
    zone = _zone_points()
    own = np.broadcast_to(problem.probe.weights, (n_q, *problem.probe.weights.shape[1:]))
    local = np.repeat(COMPONENTS["trace"](model, zone).weights, len(zone), axis=0)
    count = max(own.shape[1], local.shape[1])
    padded = [np.pad(w, ((0, 0), (0, count - w.shape[1]), (0, 0), (0, 0))) for w in (own, local)]
    probe = Probe(np.concatenate(padded))
    posed = replace(problem, q=np.vstack([problem.q, zone]), stated_probe=probe, omega=np.zeros(1))
    options = {
        "order": order or default_order(problem),
        "nu": (NU[1:] * model.flip_energy).tolist(),
    }
    if order is None:
        options["budget"] = _BUDGET

    def expanded(options: dict[str, Any]) -> Arrays:
        found = LinkedCluster()(posed, options, replace(context, progress=lambda fraction: None))
        kept = {name: np.asarray(value)[0] for name, value in found.diagnostics.items()}
        return kept | {"on_a_peak": divergent_points(found)[0]}

    def compute() -> Arrays:
        found = dict(expanded(options))
        if found["order"] == 2:  # too short for a rate: the error is all that the bonds changed
            alone = expanded(options | {"order": 1})
            found |= {f"{key}_error": abs(found[key] - alone[key]) for key in ("moments", "chi")}
        return found

    key = [
        "statics",
        model.physics(),
        float(kT),
        posed.q.tolist(),
        repr(probe.weights.tolist()),
        options,
    ]
    try:
        found = context.remember(key, compute)
    except Refusal:
        return unknown
    values, errors = (
        np.column_stack([found[f"moments{end}"][:, 0], found[f"chi{end}"]])
        for end in ("", "_error")
    )
    thermal, chi = found["thermal_chi"][n_q:].mean(), values[n_q:, 1].mean()
    T_cl = kT * float(np.clip(thermal / chi, 0, 1)) ** _COOLING if chi > 0 else math.nan
    return Statics(values[:n_q], errors[:n_q], found["on_a_peak"][:n_q], T_cl, int(found["order"]))


@cache
def _zone_points() -> Floats:
    """Evenly spread over many zones, so that their mean is the local value."""
    from scipy.stats import qmc

    return 6 * qmc.Halton(3, scramble=False).random(_ZONE_POINTS) + [0.013, 0.029, 0.041]
