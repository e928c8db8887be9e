"""Which quantum references reach a problem, within a budget of time and this machine's memory."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from comparisons.materials.exhibits import is_cold
from spinbench.registry import find_engine
from spinbench.sizes import cube, on_cluster, small_clusters
from spinmodel import Engine, Model, Problem, SpinbenchError
from spinmodel.engine import Family
from spinmodel.hamiltonian.shape import Shape

_FEWEST_CELLS = 3
# Larger clusters are seldom within reach, and it takes seconds to find them and estimate each.
_STATES_PER_SECOND = 6e3
_CHAIN_SITES, _SHORTEST_CHAIN = 48, 4
_CHAIN_OPTIONS = {"ground_bond_dimension": 64}
_WEAK_MULTIPOLES = 0.05  # of the energy scale
_SWEEPS = (32_768, 16_384, 8_192, 4_096, 2_048)
_MOST_Q = 16  # that an estimate of cost looks at


@dataclass(frozen=True)
class Reference:
    """A quantum engine, and how a problem is posed to it. If it `is_cold`, that is at kT = 0."""

    engine: Engine[Any]
    size: Shape
    periodic: bool = True
    options: Mapping[str, Any] = field(default_factory=dict)
    is_cold: bool = False

    def __str__(self) -> str:
        if not self.engine.finite:
            return f"{self.engine.name} on the infinite lattice"
        cells = f"{self.size} {'periodic' if self.periodic else 'open'} cells"
        return f"{self.engine.name} on {cells}{' at kT = 0' if self.is_cold else ''}"

    def posed(self, problem: Problem) -> Problem:
        if self.engine.finite:
            problem = on_cluster(problem, self.size, periodic=self.periodic)
        return replace(problem, kT=np.zeros(1)) if self.is_cold else problem

    def seconds(self, problem: Problem) -> float:
        """An estimate for one core; infinite if the engine refuses, or memory is short.

        It is made on the plain problem with a few of the cluster's own q, which takes no time.
        """
        posed = self.posed(problem)
        q = np.unique(posed.cluster.nearest_q(posed.q[:_MOST_Q]), axis=0)
        plain = replace(posed, q=q, eta=posed.width, fwhm=0.0, powder=False, off_grid=False)
        options: Any = self.engine.parse_options(self.options)
        try:
            self.engine.admit(plain, options)
            return self.engine.cost(plain, options).seconds
        except SpinbenchError:
            return math.inf


def references_reaching(
    problem: Problem,
    seconds: float,
    families: Sequence[Family],
    *,
    own_cluster: bool = False,
    fewest_cells: int = _FEWEST_CELLS,
    noise_free: bool = False,
) -> Iterator[Reference]:
    """Those that take no more than `seconds` on one core, family by family and the best first.

    An exact engine is tried on the problem's `own_cluster` if that is meant, and otherwise on ever
    smaller ones; with `noise_free`, none that samples. DMRG takes the own cluster or a long chain,
    and Monte Carlo always the own.
    """
    for family in families:
        for candidate in _candidates(family, problem, seconds, own_cluster, fewest_cells):
            is_unwanted = noise_free and family == "exact" and candidate.engine.takes("seed")
            if not is_unwanted and candidate.seconds(problem) <= seconds:
                yield candidate


def _candidates(
    family: Family, problem: Problem, seconds: float, own_cluster: bool, fewest_cells: int
) -> Iterator[Reference]:
    model, dimension = problem.model, sum(problem.model.extended_axes)
    if family == "exact":
        most_states = _STATES_PER_SECOND * seconds
        sizes = [problem.size] if own_cluster else small_clusters(model, fewest_cells, most_states)
        for size in sizes:
            yield Reference(find_engine("ed"), size, problem.periodic)
            yield Reference(find_engine("typicality"), size, problem.periodic)
    elif family == "dmrg" and dimension == 1 and is_cold(model, problem.kT.max()):
        yield reference_by(
            find_engine("dmrg-tangent"), problem, problem.size if own_cluster else None
        )
    elif family == "series" and dimension:
        yield Reference(find_engine("linked-cluster"), problem.size, options={"budget": seconds})
    elif family == "monte carlo" and dimension:
        for samples in _SWEEPS:
            yield Reference(find_engine("qmc"), problem.size, options={"samples": samples})
    elif family == "one loop" and dimension:
        yield Reference(find_engine("nlswt" if _is_dipolar(model) else "gnlswt"), problem.size)


def _is_dipolar(model: Model) -> bool:
    """Whether its spins order as whole dipoles, so that 1 / s is the small parameter."""
    multipolar = [term.flip_cost for term in model.terms if max(term.degrees) > 1]
    has_units = any(len(unit) > 1 for unit in model.units)
    return not has_units and max(multipolar, default=0) <= _WEAK_MULTIPOLES * model.energy_scale


def reference_by(engine: Engine[Any], problem: Problem, size: Shape | None = None) -> Reference:
    """An engine that the user has named, on `size` or else as suits it."""
    if engine.family != "dmrg":
        return Reference(engine, size or problem.size, problem.periodic)
    chain = cube(problem.model, max(_SHORTEST_CHAIN, _CHAIN_SITES // len(problem.model.sites)))
    return Reference(
        engine, size or chain, False, _CHAIN_OPTIONS, is_cold(problem.model, problem.kT.max())
    )
