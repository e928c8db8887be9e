"""One Markov chain: its start, its warm-up and its bins."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order

from references.qmc.estimators import Estimators, Sample
from references.qmc.layout import ROW, SLOTS, VERTEX
from references.qmc.plan import Plan, room_for
from references.qmc.sweep import sweep
from references.qmc.tables import Film, Ruler, Rules, String, Tallies, indices
from references.qmc.xxz import XXZ
from spinmodel.arrays import Floats, Ints

_STAGES = 20  # of the warm-up; a chain that starts hot cools during the first half
_STEPS_PER_OPERATOR = 2.0  # so the loops of a sweep cover each link once, on average
_MOST_SPEED = 10
_ROUNDING = 1e-9


class Bin(NamedTuple):
    """`history` has a row for each sweep: its length of string, total Sz and order parameter."""

    sample: Sample
    history: Floats


@dataclass(frozen=True, eq=False)
class Simulation:
    """What the chains share, and never change. `pattern` is the `ising_order`."""

    xxz: XXZ
    plan: Plan
    rules: Rules
    ruler: Ruler
    estimators: Estimators
    pattern: Floats


class Chain:
    """It starts from random spins and is cooled if it `is_annealed`, and else from an ordered state
    at the final temperature. The two come to equilibrium from opposite sides."""

    def __init__(self, shared: Simulation, seed: np.random.SeedSequence, *, is_annealed: bool):
        self.shared, self.is_annealed, self.n_loops = shared, is_annealed, 1
        rng = np.random.default_rng(seed)
        levels = rng.integers(shared.rules.top + 1) if is_annealed else _ordered_levels(shared, rng)
        self.string = _empty_string(shared, levels, rng)

        plan = shared.plan
        times = np.add.outer([0, *plan.tau], np.arange(plan.n_frames) / plan.n_frames).ravel() % 1
        frames = np.empty((plan.films_per_batch, plan.film_rows, plan.n_sites), np.float32)
        self.film = Film(np.sort(times), indices(np.argsort(times)), frames)

    def warm_up(self) -> Iterator[int]:
        """Also settles the number of loops in a sweep. Yields the sweeps of each stage."""
        plan, tallies = self.shared.plan, self._no_tallies()
        n_sweeps = math.ceil(plan.warm_up / _STAGES)
        hottest = min(plan.beta, 1 / self.shared.xxz.highest_kT) if self.is_annealed else plan.beta
        cooling = np.geomspace(hottest, plan.beta, _STAGES // 2)
        coverage = _STEPS_PER_OPERATOR / (2 if self.shared.xxz.has_fixed_loops else 1)
        steps = loops = 0.0
        for beta in np.pad(cooling, (0, _STAGES - len(cooling)), mode="edge"):
            # A hot sweep is cheap, and it is while order sets in that it can still turn freely.
            speed = min(plan.operators / plan.operators_at(beta), _MOST_SPEED)
            for _ in range(math.ceil(speed * n_sweeps / 4)):
                history = np.empty((4, 3))
                steps = 0.9 * steps + self._sweep(tallies, beta, history, n_films=0)
                loops = 0.9 * loops + self.n_loops * len(history)
                wanted = coverage * history[:, 0].mean() * loops / max(steps, 1)
                self.n_loops = math.ceil(min(wanted, 4 * self.n_loops))
            yield n_sweeps

    def next_bin(self) -> Bin:
        plan, estimators, tallies = self.shared.plan, self.shared.estimators, self._no_tallies()
        history, along = np.empty((plan.sweeps_per_bin, 3)), []
        for start in range(0, plan.films_per_bin, plan.films_per_batch):
            n_films = min(plan.films_per_batch, plan.films_per_bin - start)
            rows = history[start * plan.sweeps_per_film : (start + n_films) * plan.sweeps_per_film]
            self._sweep(tallies, plan.beta, rows, n_films)
            along.append(estimators.along_axis(self.film.frames[:n_films]))
        mean_along = np.sum(along, axis=0) / plan.films_per_bin
        return Bin(estimators.sample(tallies, mean_along, len(history), self.n_loops), history)

    def _sweep(self, tallies: Tallies, beta: float, history: Floats, n_films: int) -> int:
        shared, film = self.shared, self.film._replace(frames=self.film.frames[:n_films])
        state = (shared.rules, shared.ruler, self.string, tallies, film)
        return int(sweep(*state, float(beta), self.n_loops, shared.pattern, history))

    def _no_tallies(self) -> Tallies:
        plan = self.shared.plan
        return Tallies(
            vertices=np.zeros(len(self.shared.rules.legs), np.int64),
            heads=np.zeros((plan.per_cell, plan.n_sites, len(self.shared.ruler.lags) + 2)),
        )


def ising_order(xxz: XXZ) -> Floats:
    """A sign for each site that satisfies Jz on a spanning tree of the strongest bonds."""
    n_nodes = xxz.cluster.n_sites + 1
    ends = np.concatenate([bond.ends for bond in xxz.bonds])
    Jz = np.repeat([bond.Jz for bond in xxz.bonds], xxz.cluster.n_cells)
    ends = ends.astype(np.int32)  # the graphs of SciPy 1.13 take no other index
    coupling = sparse.csr_array((Jz, tuple(ends.T)), shape=(n_nodes, n_nodes))
    coupling = coupling + coupling.T
    tree = sparse.csgraph.minimum_spanning_tree(-abs(coupling))
    signs = np.zeros(n_nodes)
    for root in (site for site in range(n_nodes) if not signs[site]):
        signs[root] = 1
        order, parents = breadth_first_order(tree, root, directed=False)
        if len(later := order[1:]):
            for site, J in zip(later, coupling[later, parents[later]], strict=True):
                signs[site] = -np.sign(J) * signs[parents[site]]
    return signs[:-1]


def _ordered_levels(shared: Simulation, rng: np.random.Generator) -> Ints:
    """The lowest in Ising energy of the order's two domains and the two polarised states."""
    top, uniform = shared.rules.top.astype(int), np.ones(len(shared.pattern))
    states = [top * (s > 0) for s in (shared.pattern, -shared.pattern, uniform, -uniform)]

    def energy(levels: Ints) -> float:
        with_ghost = np.append(levels, 0)
        return sum(bond.diagonal[*with_ghost[bond.ends].T].sum() for bond in shared.xxz.bonds)

    energies = np.array([energy(levels) for levels in states])
    lowest = np.flatnonzero(energies <= energies.min() + _ROUNDING * np.ptp(energies))
    return np.asarray(states[rng.choice(lowest)])


def _empty_string(shared: Simulation, levels: Ints, rng: np.random.Generator) -> String:
    capacity, n_sites = room_for(shared.plan.operators), shared.plan.n_sites
    operators = np.zeros((capacity, ROW), np.uint32)
    sites = np.arange(n_sites)
    anchors = [shared.rules.anchors + SLOTS * levels, sites, np.full(n_sites, n_sites)]
    operators[:n_sites, VERTEX : VERTEX + 3] = np.column_stack(anchors)
    return String(
        operators=operators,
        times=np.zeros(capacity),
        length=np.array([n_sites], np.int64),
        random=rng.integers(2**64, size=1, dtype=np.uint64),
        hops=np.zeros((capacity, 3), np.uint32),
        hop_times=np.zeros(capacity),
        proposal_times=np.ones(room_for(shared.plan.beta * shared.rules.proposal_rate)),
        levels=np.zeros(n_sites + 1, np.uint32),
        last_leg=np.zeros(n_sites + 1, np.uint32),
        leg_below=np.zeros((shared.plan.tail_slices, n_sites), np.uint32),
    )
