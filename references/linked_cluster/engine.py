"""The engine `linked-cluster`."""

import hashlib
import itertools
import json
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Annotated, Any

import numpy as np
from pydantic import BeforeValidator, Field

from references.linked_cluster.convergence import Estimate
from references.linked_cluster.correlations import cost, solve
from references.linked_cluster.enumeration import Enumeration, Placements, Shape
from references.linked_cluster.expansion import ZONE, Expansion
from references.linked_cluster.graph import UnitGraph, graph_of
from references.linked_cluster.kernels import (
    CHI,
    FIRST,
    SECOND,
    THERMAL,
    WEIGHT,
    Kernels,
)
from references.linked_cluster.mean_field import MeanField, highest_ordering_kT
from references.linked_cluster.real_time.growth import MOST_BYTES
from references.linked_cluster.real_time.spectrum import line_shapes, rounded_up
from references.threads import MOST_WORKERS, run_tasks
from spinmodel import Context, Cost, Engine, Integrals, Moments, Options, Problem, Refusal, Spectrum
from spinmodel.arrays import Floats
from spinmodel.files.schema import Number, as_list
from spinmodel.instrument.powder import grains, needs_grains
from spinmodel.machine import format_bytes, usable_memory
from spinmodel.measurement.caveat import Caveat, name_q
from spinmodel.measurement.probe import COMPONENTS
from spinmodel.moments.files import from_data, to_data
from spinmodel.moments.in_diagnostics import as_diagnostics
from spinmodel.options import Arrays

_BUDGET = 100.0  # seconds on one core, which is about a minute on two
_SHARE_OF_MOMENTS = 0.15  # of the budget of a spectrum
_ROOM_FOR_GRAINS = 1.15  # times the resolution that the first one reaches
_MOST_SECONDS = 86_400
_SETTLED, _UNCONVERGED = 2e-4, 0.05  # relative errors
_LEAST_ORDER = 4
_NO_WEIGHT, _ROUNDING = 1e-7, 1e-7  # what is left where the sums cancel
_NAMES = ("weight", "first moment", "second moment", "chi")


class LinkedClusterOptions(Options):
    order: Annotated[int, Field(ge=1)] | None = Field(
        None, description="the most units in a cluster; by default what fits about a minute"
    )
    budget: Annotated[Number, Field(gt=0)] | None = Field(
        None, description="seconds on one core, at which it stops even short of `order`"
    )
    nu: Annotated[tuple[Number, ...], BeforeValidator(as_list)] = Field(
        (), description="the same as --nu"
    )
    coarsen: bool = Field(
        False,
        description="give each kT the finest fwhm that has converged there, or --fwhm if wider",
    )


class LinkedCluster(Engine[LinkedClusterOptions]):
    """Quantum moments, and the spectrum at a stated resolution, on the infinite lattice.

        P(lattice) = sum_clusters W(c),      W(c) = P(c) - sum_subclusters W(s)

    over the connected clusters of up to `order` entangled units, each diagonalised exactly. It
    takes any model and any q. It converges at high kT, and at any kT if the units are gapped and
    weakly coupled. Its errors come from the last orders and a sum rule. The diagnostic
    `thermal_chi` weighs each mode of chi by (x / sinh x)^2, x = w / 2kT.

    The sum of C(t) holds up to a time that grows with the order. So a spectrum has a Gaussian
    resolution: `fwhm`, or by default the finest that has converged, the diagnostic `finest_fwhm`.
    After Rigol, Bryant and Singh, Phys. Rev. Lett. 97, 187202 (2006).

    >>> import spinbench
    >>> found = spinbench.moments("ladder", engine="linked-cluster", kT=1, q=[0.5, 1, 0])
    >>> found.weight.round(3).item()
    0.387
    """

    name = "linked-cluster"
    options = LinkedClusterOptions
    kind = "quantum"
    family = "series"
    finite = False
    limits_resolution = True
    shares_temperatures = True
    reads_terms = True
    reads_probe = True

    def check(self, problem: Problem, options: LinkedClusterOptions) -> None:
        graph = graph_of(problem.model)
        largest = max(
            graph.labels, key=lambda label: np.prod(np.multiply(graph.spins[label], 2) + 1)
        )
        order = 1 if options.budget else options.order or 1
        if order * np.log2(np.multiply(graph.spins[largest], 2) + 1).sum() > 40:
            seconds = needed = np.inf
        else:
            kernels = Kernels(problem.kT, nu=np.zeros(1))
            seconds, needed = cost(graph, Shape((largest,) * order, ()), kernels)
        if any(graph.edges) and (seconds > _MOST_SECONDS or needed > usable_memory()):
            raise Refusal(
                f"{self.name} cannot diagonalise {order} of this model's units together in "
                f"{format_bytes(usable_memory())} and a day. Lower the option `order`, or make the "
                "`entangled` units smaller."
            )

    def cost(self, problem: Problem, options: LinkedClusterOptions) -> Cost:
        """At most its budget, and not known for an `order` without one."""
        seconds = _budget(options) or np.inf
        return Cost(seconds, self.memory(problem, options) + MOST_BYTES)

    def memory(self, problem: Problem, options: LinkedClusterOptions) -> float:
        """Of the result. The clusters stop short of what the machine cannot hold."""
        return 32.0 * np.prod(problem.shape)

    def __call__(
        self,
        problem: Problem,
        options: Mapping[str, Any] | Options | None = None,
        context: Context | None = None,
    ) -> Spectrum:
        """The grains of a powder in a magnet share the budget, and all have one resolution."""
        if not needs_grains(problem):
            return super().__call__(problem, options, context)
        asked: Any = self.parse_options(options)
        each, budget = grains(problem), _budget(asked)
        shared = {"budget": budget and budget / (len(each) + 1), "coarsen": False}
        options, fwhm = asked.model_copy(update=shared), problem.fwhm
        if asked.coarsen or not fwhm:
            pilot = super().__call__(replace(each[0], fwhm=0.0), options, context)
            fwhm = max(fwhm, rounded_up(_ROOM_FOR_GRAINS * pilot.fwhm))
        return super().__call__(replace(problem, fwhm=fwhm), options, context)

    def compute(
        self, problem: Problem, options: LinkedClusterOptions, context: Context
    ) -> Spectrum:
        budget = _budget(options)
        share = budget and _SHARE_OF_MOMENTS * budget
        moments = self._remembered(problem, options.model_copy(update={"budget": share}), context)
        found = line_shapes(
            problem,
            context,
            order=options.order,
            budget=budget and (1 - _SHARE_OF_MOMENTS) * budget,
            coarsen=options.coarsen,
            is_wrong_phase=moments.diagnostics["wrong_phase"] > 0,
        )
        return replace(
            found,
            diagnostics={**as_diagnostics(moments), **moments.diagnostics, **found.diagnostics},
            warnings=(*moments.warnings, *found.warnings),
        )

    def _remembered(
        self, problem: Problem, options: LinkedClusterOptions, context: Context
    ) -> Moments:
        """The moments, which spectra of any resolution share."""

        def as_arrays() -> Arrays:
            moments = self.compute_moments(problem, options, context.silent())
            return {"json": np.frombuffer(json.dumps(to_data(moments)).encode(), np.uint8)}

        grid = hashlib.sha256(problem.q.tobytes() + problem.probe.weights.tobytes()).hexdigest()
        asked = [problem.kT.tolist(), grid, problem.nu, problem.tau, options.order, options.budget]
        key = ["moments", type(self).__qualname__, problem.model.physics(), asked]
        return from_data(json.loads(context.remember(key, as_arrays)["json"].tobytes()))

    def compute_moments(
        self, problem: Problem, options: LinkedClusterOptions, context: Context
    ) -> Moments:
        graph, scale = graph_of(problem.model), problem.model.energy_scale
        tau = tuple(each * scale for each in problem.tau)
        kernels = Kernels(problem.kT / scale, np.array([0, *problem.nu]) / scale, tau)
        expansion = _expanded(graph, kernels, options, context)
        found = expansion.result().estimate(problem.q, problem.probe)
        found = _with_free_moments(found, problem.kT)
        warnings = [*_unconverged(problem, found, expansion.order), *_bragg_peaks(problem, graph)]
        metastable = _metastable(graph, expansion, kernels.kT)
        for t, excess in metastable.items():
            found.errors[t] = np.inf
            warnings.append(_wrong_phase(problem.kT[t], excess * scale / len(problem.model.sites)))
        context.progress(1.0)

        values, errors = (x * kernels.units(scale)[:, None] for x in found)
        diagnostics = {
            "thermal_chi": values[:, THERMAL],
            "order": expansion.order,
            "wrong_phase": [t in metastable for t in range(len(problem.kT))],
        }
        return Moments.of(
            problem,
            _by_name(values, kernels),
            _by_name(errors, kernels),
            diagnostics=diagnostics,
            warnings=warnings,
        )


def _budget(options: LinkedClusterOptions) -> float | None:
    return options.budget or (None if options.order else _BUDGET)


def _by_name(integrals: Floats, kernels: Kernels) -> Integrals:
    """From (n_kT, n_kernels, n_q)."""
    chi, *chi_nu = integrals[:, kernels.responses].swapaxes(0, 1)
    weight, first, second = integrals[:, WEIGHT], integrals[:, FIRST], integrals[:, SECOND]
    G = tuple(integrals[:, kernels.imaginary_times].swapaxes(0, 1))
    return Integrals(weight=weight, chi=chi, first=first, second=second, chi_nu=chi_nu, G=G)


def _expanded(
    graph: UnitGraph, kernels: Kernels, options: LinkedClusterOptions, context: Context
) -> Expansion:
    """Up to the order or the budget. A budget is not spent on an infinite lattice whose series
    has settled; a molecule is summed to its end."""
    budget = _budget(options)
    may_settle = budget is not None and not graph.is_molecular
    expansion, everywhere = Expansion(graph), COMPONENTS["trace"](graph.model, ZONE)
    spent = 0.0
    for clusters, seconds in _affordable_clusters(graph, kernels, options.order, budget):
        stage = (min(spent / _BUDGET, 0.99), min((spent + seconds) / _BUDGET, 0.99))
        solved = run_tasks(
            lambda shape: solve(graph, shape, kernels),
            list(clusters),
            lambda _: 1.0,
            context,
            stage,
        )
        expansion.add([(clusters[shape], solved[shape]) for shape in clusters])
        spent += seconds
        if expansion.is_complete:
            break
        if may_settle and expansion.order >= _LEAST_ORDER:
            in_zone = expansion.result().estimate(ZONE, everywhere)
            if _relative(in_zone).max() < _SETTLED:
                break
    return expansion


def _affordable_clusters(
    graph: UnitGraph, kernels: Kernels, order: int | None, budget: float | None
) -> Iterator[tuple[dict[Shape, Placements], float]]:
    """The clusters of each size and their cost, up to `order` and while the budget lasts."""
    enumeration, spent = Enumeration(graph), 0.0
    for size in range(1, order + 1) if order else itertools.count(1):
        listing = enumeration.seconds_for_next()
        if listing > (budget or _MOST_SECONDS) - spent:
            break
        clusters = enumeration.clusters(size)
        costs = np.reshape([cost(graph, shape, kernels) for shape in clusters], (-1, 2))
        seconds = listing + costs[:, 0].sum()
        memory = costs[:, 1].max(initial=0) * min(len(clusters), MOST_WORKERS)
        if size > 1 and (memory > usable_memory() or seconds > (budget or _MOST_SECONDS) - spent):
            break
        yield clusters, seconds
        spent += seconds
    else:
        return
    if budget is None:
        raise Refusal(
            f"clusters of {size} units need too much time or memory. Use order={size - 1} at most."
        )


def _with_free_moments(found: Estimate, kT: Floats) -> Estimate:
    """At kT = 0, chi is infinite if there is an elastic line, and unknown if there may be one."""
    values, errors = found.values.copy(), found.errors.copy()
    for t in np.flatnonzero(kT == 0):
        elastic, doubt = found.values[t, THERMAL], found.errors[t, THERMAL]
        is_free = elastic - doubt > _NO_WEIGHT
        values[t, CHI, is_free] = np.inf
        values[t, THERMAL] = np.where(is_free, np.inf, 0)
        errors[t, CHI, np.abs(elastic) + doubt > _NO_WEIGHT] = np.inf
        errors[t, CHI, is_free] = 0
    return Estimate(values, errors)


def _metastable(graph: UnitGraph, expansion: Expansion, kT: Floats) -> dict[int, float]:
    """The temperatures, by their index, at which a product state has a lower free energy than the
    series, and by how much per cell."""
    cold = np.flatnonzero(kT < highest_ordering_kT(graph)).tolist()
    if graph.is_molecular or expansion.order < 3 or not cold:
        return {}
    series, mean_field = expansion.free_energies()[-3:], MeanField(graph)
    doubt = np.ptp(series, axis=0) + _ROUNDING
    excess = {t: series[-1, t] - mean_field.free_energy(kT[t]) for t in cold}
    return {t: excess[t] for t in cold if excess[t] > doubt[t]}


def _wrong_phase(kT: float, excess: float) -> Caveat:
    return Caveat(
        f"kT = {kT:g}: the expansion is in the wrong phase, so its errors are infinite. An ordered "
        f"state has a free energy that is lower by at least {excess:.2g} per site, and no cluster "
        "is large enough to find it. Use a higher kT, or an engine that can order, such as glswt.",
        kT=kT,
    )


def _relative(found: Estimate) -> Floats:
    """The errors as shares of the values, (n_kT, n_kernels), over all q together. The thermal part
    of chi is left out, since it may be exponentially small."""
    sizes = np.abs(found.values[:, :THERMAL]).sum(
        axis=-1, where=np.isfinite(found.values[:, :THERMAL])
    )
    # The first moment vanishes at high temperature, where the other two give its scale.
    sizes[:, FIRST] = np.sqrt(sizes[:, WEIGHT] * sizes[:, SECOND])
    return found.errors[:, :THERMAL].sum(axis=-1) / np.maximum(sizes, 1e-9)


def _unconverged(problem: Problem, found: Estimate, order: int) -> Iterator[Caveat]:
    for kT, share in zip(problem.kT, _relative(found), strict=True):
        if share.max() > _UNCONVERGED:
            name = [*_NAMES, *["chi"] * len(problem.nu), *["G"] * len(problem.tau)][share.argmax()]
            error = f"about {share.max():.0%}" if share.max() < 10 else "unknown"
            yield Caveat(
                f"kT = {kT:g}: the expansion has not converged at order {order}, and the error of "
                f"the {name} is {error}. Use a higher kT, or join strong bonds in `entangled` "
                "units.",
                kT=kT,
            )


def _bragg_peaks(problem: Problem, graph: UnitGraph) -> list[Caveat]:
    """A field gives the spins a mean, whose peak at a reciprocal lattice vector has no finite
    weight per site."""
    if graph.is_even_in_time or np.isinf(problem.kT).all():
        return []
    extended = np.array(problem.model.extended_axes)
    on_peak = (np.abs(problem.q - problem.q.round())[:, extended] < 1e-9).all(axis=1)
    weights = problem.probe.weights @ graph.conserved.frame.T
    if graph.conserved.group == "U(1)":
        weights = weights[..., 2:]
    on_peak &= (np.abs(weights) > 1e-9).any(axis=(1, 2, 3))
    if not on_peak.any():
        return []
    text = (
        f"the mean spin has a Bragg peak at q = {name_q(problem.q[on_peak])}, which is left out. "
        "A finite cluster has it in its weight, so move q off that point to compare the two."
    )
    return [
        Caveat(text, kT=problem.kT[np.isfinite(problem.kT)], q=problem.q[on_peak], divergent=True)
    ]
