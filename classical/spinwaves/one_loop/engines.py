"""The engines `nlswt` and `gnlswt`."""

import math
from collections.abc import Sequence
from dataclasses import asdict, replace
from functools import lru_cache
from itertools import compress
from typing import Any, NamedTuple

import numpy as np
from pydantic import Field
from threadpoolctl import threadpool_limits

from classical.spinwaves.domains import Domain
from classical.spinwaves.engines import (
    SpinWaveOptions,
    SpinWaves,
    chosen_domains,
    domain_probe,
    find_orders,
    harmonic_spectrum,
)
from classical.spinwaves.one_loop.bubble import MOST_NODES
from classical.spinwaves.one_loop.corrected import SAMPLE_Q, CorrectedOrder, Response
from classical.spinwaves.one_loop.doubt import assess
from classical.spinwaves.one_loop.dyson import MOST_LINES, joined
from classical.spinwaves.one_loop.interactions import interactions_of
from classical.spinwaves.one_loop.zone import coarse_steps
from classical.spinwaves.order import Order
from classical.units import check_levels
from spinmodel import Context, Lines, Problem, Refusal, Spectrum
from spinmodel.arrays import Floats, Ints
from spinmodel.machine import format_bytes, usable_memory
from spinmodel.measurement.caveat import Caveat
from spinmodel.measurement.divergence import divergent_points
from spinmodel.measurement.modes import STATED_MODES
from spinmodel.measurement.spectrum import join_temperatures
from spinmodel.moments.in_diagnostics import OF_LINES
from spinmodel.options import Cost

MOST_LEVELS = 36
MOST_BOSONS = 64  # in a magnetic cell; the time per point of k grows as their fourth power

_POINTS = {0: 1, 1: 480, 2: 96, 3: 24}  # across the primitive zone, by dimension
_SECONDS_PER_Q = 0.3  # a large cell's default grid is coarser, so as to take about this long
_UNSEEN = 1e-7  # of the strongest mode at a q: what the grid leaves of a selection rule


class OneLoopOptions(SpinWaveOptions):
    grid: int | None = Field(
        None,
        ge=2,
        description="the points of k across the zone, along its stiffest axis; by default 480, 96 "
        "or 24 in one, two or three dimensions, and fewer for a large magnetic cell",
    )


class _Piece(NamedTuple):
    """An order, the domains that are shown, and half the steps of its grid."""

    order: Order
    domains: list[Domain]
    coarse_steps: Ints


# `cost` needs the magnetic cell, and each temperature has the same one.
_remembered_orders = lru_cache(maxsize=4)(find_orders)


class _OneLoop(SpinWaves[OneLoopOptions]):
    family = "one loop"
    options = OneLoopOptions
    backends = ("numba",)
    shares_temperatures = False
    checked = (*SpinWaves.checked, "correction")

    def check(self, problem: Problem, options: OneLoopOptions) -> None:
        if self.entangles:
            check_levels(problem.model, MOST_LEVELS, self.name, "nlswt")
        super().check(problem, options)

    def resolution(self, problem: Problem, options: OneLoopOptions) -> float:
        return problem.width

    def memory(self, problem: Problem, options: OneLoopOptions) -> float:
        """The lines, on both grids. `cost` adds the loop's share, which needs the ground state."""
        return super().memory(problem, options) + 200.0 * MOST_LINES * len(problem.q)

    def cost(self, problem: Problem, options: OneLoopOptions) -> Cost:
        """It searches for the ground state, whose cell sets the cost."""
        with threadpool_limits(1):
            pieces = self._pieces(problem, options)
        n_q = len(problem.q) * (problem.directions if problem.powder else 1)
        seconds = 0.0
        for piece in pieces:
            for kT in problem.kT:
                per_q = _seconds_per_q(piece.order, piece.coarse_steps, is_warm=kT > 0)
                seconds += per_q * (n_q * len(piece.domains) + len(SAMPLE_Q) / 2)
        loop = max(_bytes(piece.order, piece.coarse_steps) for piece in pieces)
        return Cost(seconds, self.memory(problem, options) + loop)

    def compute(self, problem: Problem, options: OneLoopOptions, context: Context) -> Spectrum:
        with threadpool_limits(1):  # on matrices this small, threads only wait for each other
            pieces = self._pieces(problem, options)
            spectra = []
            for done, single in enumerate(problem.by_temperature()):

                def progress(fraction: float, done: int = done) -> None:
                    context.progress((done + fraction) / len(problem.kT))

                spectra.append(
                    _spectrum(single, pieces, options, replace(context, progress=progress))
                )
        return join_temperatures(spectra)

    def _pieces(self, problem: Problem, options: OneLoopOptions) -> list[_Piece]:
        classes = tuple(problem.probe.site_classes)
        orders = _remembered_orders(problem.model, classes, options, self.entangles)
        pieces = []
        for order in orders:
            self._check_order(order)
            steps = _grid(order, options.grid)
            if _bytes(order, steps) > usable_memory():
                raise Refusal(
                    f"{self.name} would need about {format_bytes(_bytes(order, steps))} of memory "
                    "for this grid of k. Use a smaller --option grid."
                )
            pieces.append(_Piece(order, chosen_domains(order, orders, options), steps))
        return pieces

    def _check_order(self, order: Order) -> None:
        harmonic = "glswt" if self.entangles else "lswt"
        expansion = order.ground.expansion
        if expansion.state.k is not None:
            raise Refusal(
                f"the classical ground state is a spiral, and {self.name} takes only periodic "
                f"states. Use {harmonic}; or, if the spiral repeats within a few cells, give those "
                "with --option cell=a,b,c."
            )
        if order.ground.unstable_at is not None:
            raise Refusal(
                "this state has spin waves of imaginary energy, so no loop can be summed over "
                "them. Leave out `cell` and `start`, or give a cell that holds the true order."
            )
        if (bosons := expansion.hamiltonian.rows // 2) > MOST_BOSONS:
            raise Refusal(
                f"the magnetic cell has {bosons} spin-wave modes, and {self.name} takes "
                f"{MOST_BOSONS}. Use {harmonic}."
            )


def _grid(order: Order, points: int | None) -> Ints:
    expansion = order.ground.expansion
    if points is not None:
        return coarse_steps(expansion, points)
    for wanted in range(_POINTS[order.piece.dimension], 0, -1):
        steps = coarse_steps(expansion, wanted)
        if _seconds_per_q(order, steps, is_warm=False) <= _SECONDS_PER_Q:
            break
    return steps


def _count_of_k(order: Order, steps: Ints) -> float:
    """The points of a grid with these steps; about half of the axes get one more."""
    periods = order.ground.expansion.state.cell.periods.diagonal()
    return math.prod((steps / periods + 0.5)[: order.piece.dimension].tolist())


def _seconds_per_q(order: Order, coarse: Ints, *, is_warm: bool) -> float:
    """On both grids, for one domain. The terms are the modes on the grid, the pairs, and the lines;
    they were fitted to timings on one core."""
    B = order.ground.expansion.hamiltonian.rows // 2
    n_k = _count_of_k(order, coarse) + _count_of_k(order, 2 * coarse)
    twice_if_warm = 2 if is_warm else 1
    per_k = 4e-6 + 2e-6 * B**2 + twice_if_warm * 1.5e-8 * B**2 * (B + 3) ** 2
    return n_k * per_k + twice_if_warm * (0.025 + 1e-3 * B**2)


def _bytes(order: Order, coarse: Ints) -> float:
    """The modes and their contractions on the fine grid, the vertices, and the binned pairs."""
    expansion = order.ground.expansion
    D, magnet = expansion.hamiltonian.rows, expansion.state.cell.magnet
    C = len(expansion.state.Z) * magnet.n_sites * magnet.width
    on_grid = _count_of_k(order, 2 * coarse) * (5 * D**2 + 2 * len(magnet.offsets))
    return 16.0 * (on_grid + 4 * D * (D + C) ** 2 + 2 * MOST_NODES * D**2)


def _spectrum(
    problem: Problem, pieces: Sequence[_Piece], options: OneLoopOptions, context: Context
) -> Spectrum:
    """At one temperature."""
    orders, shown = [piece.order for piece in pieces], [piece.domains for piece in pieces]
    harmonic = harmonic_spectrum(problem, orders, shown, options)
    kT = float(problem.kT[0])
    corrected = [
        CorrectedOrder(order, interactions_of(order.ground.expansion), steps, kT, problem.width)
        for order, _, steps in pieces
    ]
    parts = [
        (piece, domain, domain_probe(problem, piece.order, domain, options))
        for piece, domains in zip(corrected, shown, strict=True)
        for domain in domains
    ]
    fine, coarse, modes = [], [], []
    for row, q in enumerate(problem.q):
        on_grid: dict[bool, list[Response]] = {False: [], True: []}
        for piece, domain, probe in parts:
            own_q, weights = piece.order.piece.basis @ q, probe.at(np.array([row])).weights[0]
            for is_fine, responses in on_grid.items():
                responses.append(piece.response(own_q, weights, domain, fine=is_fine))
        coarse.append(_together(on_grid[False]))
        fine.append(_together(on_grid[True]))
        modes.append(_modes([part[0] for part in parts], on_grid[True], on_grid[False]))
        context.progress((row + 1) / len(problem.q))

    is_finite = ~divergent_points(harmonic)[0]
    found = assess(corrected, *(list(compress(each, is_finite)) for each in (fine, coarse)))
    diagnostics = {name: x for name, x in harmonic.diagnostics.items() if name not in OF_LINES}
    diagnostics |= _mean_state(corrected, shown) | asdict(found) | {STATED_MODES: np.array([modes])}
    warnings = [Caveat(f"kT = {kT:g}: {text}", kT=kT) for text in diagnostics.pop("warnings")]
    is_exact = all(piece.is_molecule for piece in corrected)
    return Spectrum.from_lines(
        problem,
        _lines(fine, finest_eta=0.0 if is_exact else problem.width),
        diagnostics=diagnostics,
        warnings=[*harmonic.warnings, *warnings],
    )


def _together(responses: Sequence[Response]) -> Response:
    return Response(
        np.concatenate([response.energy for response in responses]),
        np.concatenate([response.weight for response in responses]),
        joined([response.magnons for response in responses]),
    )


def _lines(responses: Sequence[Response], finest_eta: float) -> Lines:
    """Each q's lines, filled up with lines of no weight."""
    shape = (len(responses), max(1, *(len(response.energy) for response in responses)))
    energy, weight = np.ones(shape), np.zeros(shape)
    for row, response in enumerate(responses):
        energy[row, : len(response.energy)] = response.energy
        weight[row, : len(response.weight)] = response.weight
    return Lines(energy, weight[None, None], finest_eta)


def _modes(
    pieces: Sequence[CorrectedOrder], fine: Sequence[Response], coarse: Sequence[Response]
) -> Floats:
    """The rows (energy, weight, width) at one q, as many at any kT. A lattice has its magnons on
    shell, and a molecule the lines of Dyson's equation."""
    tables = []
    for piece, response, rough in zip(pieces, fine, coarse, strict=True):
        magnons, D = response.magnons, 2 * piece.terms.n_bosons
        if piece.is_molecule:
            strongest = np.argsort(-response.weight)[: D + D**2]
            table = np.zeros((D + D**2, 5))
            table[: len(strongest), :2] = np.c_[response.energy, response.weight][strongest]
        else:
            error = np.abs(magnons.energy - rough.magnons.energy)
            table = np.zeros((D, 5))
            table[: len(error)] = np.c_[
                magnons.energy, magnons.weight, magnons.width, magnons.harmonic, error
            ]
        tables.append(table)
    energy, weight, width, harmonic, error = np.vstack(tables).T
    # The grid splits magnons that are degenerate by symmetry, by no more than its own error.
    was_degenerate = np.isclose(harmonic[:, None], harmonic, rtol=1e-6, atol=0)
    is_one = was_degenerate & (np.abs(energy[:, None] - energy) <= 2 * error.max() * (error > 0))
    group = np.argmax(is_one, axis=1)
    energy = np.bincount(group, energy)[group] / np.bincount(group)[group]
    return np.c_[energy, np.where(weight > _UNSEEN * weight.max(), weight, 0), width]


def _mean_state(pieces: Sequence[CorrectedOrder], shown: Sequence[list[Domain]]) -> dict[str, Any]:
    """The diagnostics of the harmonic theory that one loop corrects, for the same dipole."""
    pairs = zip(pieces, shown, strict=True)
    piece, domains = max(pairs, key=lambda pair: round(pair[0].order.moment, 6))
    dipole = piece.mean_state.dipoles.reshape(-1, 3)[piece.order.longest_dipole]
    is_reversed = (
        dipole @ piece.terms.expansion.dipoles.reshape(-1, 3)[piece.order.longest_dipole] < 0
    )
    return {
        "ground_energy_per_site": sum(
            each.order.piece.share * each.mean_state.ground_energy for each in pieces
        ),
        "ordered_moment": 0.0 if is_reversed else np.linalg.norm(dipole),
        "ordered_dipole": (domains[0].rotation @ dipole)[None],
        "depletion": max(each.mean_state.depletion for each in pieces),
        "grid": max(2 * each.coarse_steps.max() for each in pieces),
    }


class GNLSWT(_OneLoop):
    """Generalized spin waves of the entangled units, to one loop.

    It is `glswt` with the next order of the SU(N) expansion: shifted and damped magnons, the
    two-magnon continuum and the reduced moment, at any kT below the ordering. The diagnostics
    `correction` and `doubt` are the relative size of the shift, and of the error that is left.
    It shares its ground state with `glswt`, and cannot tell if that is wrong.

    >>> import spinbench
    >>> found = spinbench.spectrum("ladder", parameters={"Jp": 0.2}, engine="gnlswt", q=[0.5, 1, 0])
    >>> found.modes().energy.round(2).tolist()  # glswt has 0.775, and DMRG 0.822
    [0.83]
    """

    name = "gnlswt"
    entangles = True


class NLSWT(_OneLoop):
    """Spin waves of single dipoles, to one loop: the next order of 1/s.

    It is `gnlswt` with one Holstein-Primakoff boson per spin, and `entangled` ignored.

    >>> import spinbench
    >>> found = spinbench.spectrum("square-afm", engine="nlswt", q=[0.5, 0, 0])
    >>> found.modes().energy.round(3).tolist()  # 2 J times Oguchi's 1.158
    [2.316]
    """

    name = "nlswt"
