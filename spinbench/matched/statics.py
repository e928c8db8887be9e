"""What `linked-cluster` says of a problem: each q's statics, and the classical temperature."""

import itertools
import math
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from references.linked_cluster import LinkedCluster
from spinmodel import Cluster, Context, Problem, Refusal
from spinmodel.arrays import Floats
from spinmodel.measurement.divergence import divergent_points
from spinmodel.measurement.probe import COMPONENTS, Probe
from spinmodel.options import Arrays

NU = np.array([0, 0.25, 0.5, 1.0])  # over the model's energy scale

_MOST_STATES, _MOST_ORDER, _BUDGET = 4096, 8, 20
# 1/2 would give the fluctuations of the quantum modes. A quantum line keeps a sharp core, though,
# which a colder run has too.
_COOLING = 3 / 4
_ZONE_POINTS, _MOST_CLUSTER_POINTS = 96, 512
COLDEST = 2e-4  # of the energy scale: lines are then sharp, and single precision still enough


@dataclass(frozen=True)
class Statics:
    """The `weight` (n_q,) and `chi` (n_q, n_nu) at each of NU, on the infinite lattice.

    A q is `on_a_peak` if the mean spin adds to its weight. `T_cl` is NaN if it has not converged.
    `sum_rule` is the weight that these statics would put on all the cluster's q, over the right
    one. It is 1 unless the correlations reach round the cluster.
    """

    weight: Floats
    weight_error: Floats
    chi: Floats
    chi_error: Floats
    on_a_peak: NDArray[np.bool_]
    T_cl: float = math.nan
    sum_rule: float = 1.0
    order: int = 0

    @classmethod
    def unknown(cls, n_q: int) -> "Statics":
        weight, chi = np.zeros(n_q), np.zeros((n_q, len(NU)))
        return cls(weight, weight + np.inf, chi, chi + np.inf, np.zeros(n_q, bool))

    def to_match(self, row: int, opposite: int, scale: float) -> tuple[Floats, Floats]:
        """The weights of q and -q and then chi, in units of `scale`; and their errors."""
        both = [row, opposite]
        values = np.concatenate([self.weight[both], scale * self.chi[row]])
        return values, np.concatenate([self.weight_error[both], scale * self.chi_error[row]])


def default_order(problem: Problem) -> int:
    """Fewer units than the problem's own cluster has, so that it is never solved itself."""
    model = problem.model
    levels = max(math.prod(model.sites[i].levels for i in unit) for unit in model.units)
    fitting = int(math.log(_MOST_STATES) / math.log(levels) + 1e-9)
    return max(1, min(fitting, _MOST_ORDER, problem.cluster.n_cells * len(model.units) - 1))


def statics_of(problem: Problem, order: int | None, context: Context) -> Statics:
    """For a problem with one temperature."""
    model, n_q, (kT,) = problem.model, len(problem.q), problem.kT
    if np.isinf(kT):  # where the classical weight and second moment are exact already
        return Statics.unknown(n_q)
    zone, (on_grid, between) = _zone_points(), _cluster_points(problem.cluster)
    each_spin = Probe(np.eye(3 * len(model.sites)).reshape(1, -1, len(model.sites), 3))
    posed, (own, in_zone, periodic, antiperiodic) = _with_points(
        problem,
        [(zone, COMPONENTS["trace"](model, zone)), (on_grid, each_spin), (between, each_spin)],
    )
    posed = replace(posed, nu=tuple((NU[1:] * model.energy_scale).tolist()), tau=())
    options = {"order": order or default_order(problem)}
    if order is None:
        options["budget"] = _BUDGET
    probe = repr(problem.probe.weights.tolist())
    key = ["statics", model.physics(), float(kT), posed.q.tolist(), probe, options]
    try:
        found = context.remember(key, lambda: _with_errors(posed, options, context))
    except Refusal:
        return Statics.unknown(n_q)

    # Correlations that reach once round the cluster add to one mean what they take from the other.
    weights = found["weight"][periodic].sum(), found["weight"][antiperiodic].sum()
    thermal, chi = found["thermal_chi"][in_zone].mean(), found["chi"][in_zone, 0].mean()
    cooling = float(np.clip(thermal / chi, 0, 1)) ** _COOLING if 0 < chi < np.inf else math.nan
    return Statics(
        weight=found["weight"][own],
        weight_error=found["weight_error"][own],
        chi=found["chi"][own],
        chi_error=found["chi_error"][own],
        on_a_peak=found["on_a_peak"][own],
        T_cl=kT * cooling,
        sum_rule=math.sqrt(weights[0] / weights[1]) if min(weights) > 0 else 1.0,
        order=int(found["order"]),
    )


def _expanded(problem: Problem, options: dict[str, Any], context: Context) -> Arrays:
    """What `linked-cluster` finds at the problem's one temperature."""
    found = LinkedCluster().moments_of(problem, options, context.silent())
    kept = {
        "weight": found.weight,
        "weight_error": found.errors.weight,
        "chi": np.stack([found.chi, *found.chi_nu], axis=-1),
        "chi_error": np.stack([found.errors.chi, *found.errors.chi_nu], axis=-1),
        "on_a_peak": divergent_points(found),
        **found.diagnostics,
    }
    return {name: np.asarray(values)[0] for name, values in kept.items()}


def _with_errors(problem: Problem, options: dict[str, Any], context: Context) -> Arrays:
    """A series of order 2 is too short for an error. It is given all that the bonds changed."""
    found = dict(_expanded(problem, options, context))
    if found["order"] == 2 and np.isinf(found["weight_error"]).all():
        alone = _expanded(problem, options | {"order": 1}, context)
        for name in ("weight", "chi"):
            found[f"{name}_error"] = abs(found[name] - alone[name])
    return found


def _with_points(
    problem: Problem, further: list[tuple[Floats, Probe]]
) -> tuple[Problem, list[slice]]:
    """The problem with further q, each set with its probe, and the rows of its own and of each."""
    sets = [(problem.q, problem.probe), *further]
    n_operators = max(probe.weights.shape[1] for _, probe in sets)
    ends = np.cumsum([0, *(len(q) for q, _ in sets)])
    rows = [slice(start, stop) for start, stop in itertools.pairwise(ends)]
    shape = (ends[-1], n_operators, *problem.probe.weights.shape[2:])
    weights = np.zeros(shape, problem.probe.weights.dtype)
    for own, (_, probe) in zip(rows, sets, strict=True):
        weights[own, : probe.weights.shape[1]] = probe.weights
    q = np.vstack([q for q, _ in sets])
    return replace(problem, q=q, stated_probe=Probe(weights), omega=np.zeros(1)), rows


def _cluster_points(cluster: Cluster) -> tuple[Floats, Floats]:
    """The cluster's wave vectors, and those halfway between them.

    The longest edges of a large cluster count as infinite: both sets have the same few points
    along them.
    """
    size, is_extended = cluster.size, np.array(cluster.model.extended_axes)
    if size.is_tilted and size.n_cells <= _MOST_CLUSTER_POINTS:
        own = size.wave_vectors()
        return own, own + np.linalg.solve(size.edges, is_extended / 2)
    edges = np.where(is_extended, np.abs(size.edges).max(axis=0), 1)
    counts = edges.copy()
    while counts.prod() > _MOST_CLUSTER_POINTS:
        counts[counts.argmax()] //= 2
    steps, is_whole = np.indices(counts.tolist()).reshape(3, -1).T, counts == edges
    on_grid, between = (steps + np.where(is_whole, shift, 0.25) for shift in (0, 0.5))
    return on_grid / counts, between / counts


@cache
def _zone_points() -> Floats:
    """Evenly spread over many zones, so that their mean is the local value."""
    from scipy.stats import qmc

    return 6 * qmc.Halton(3, scramble=False).random(_ZONE_POINTS) + [0.013, 0.029, 0.041]
