"""The wave vectors at which the quantum factor inflates a Bragg peak.

On a finite cluster an order parameter turns, at a rate W ~ sqrt(kT / N chi). Its weight is then not
elastic, and c multiplies it by about W / 2kT, which has no bound as kT falls. c is the ratio for an
oscillator, whose classical weight vanishes with kT; an order parameter's does not.

So a q is flagged if it is an ordering vector, the measured axes see the order, and c adds weight to
the slow line that holds it. It is also flagged if its weight is more than any quantum state has.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from classical.dynamics.correlation import SpatialTransform, quantum_factor
from classical.dynamics.system.replicas import Replicas
from spinmodel import Problem
from spinmodel.arrays import Floats
from spinmodel.measurement.lines import mean_and_error
from spinmodel.measurement.probe import COMPONENTS
from spinmodel.simd.lanes import LANES

INFLATION = 0.1  # the share of a Bragg peak's weight that c may add without a warning
_SEEN = 0.05  # the least share of the order that the measured axes must hold
_IN_LINE = 0.95  # the share of the classical weight that lies within the slow line's width
_RIGID = 0.08  # Gaussian fluctuations have a spread of at least 1/4, and two free dipoles of 1/8
_LEAST_DOMAIN = 1 / 16  # order that fewer replicas have is that of trapped ones
_MACROSCOPIC = 0.25  # of the weight of saturated order; a spiral has 1/2 at each of q and -q
_SIGMAS = 4


@dataclass(frozen=True)
class OrderRecord:
    """One batch's account of each q.

    `intensities` (n_q, n_snapshots) are as `OrderMeter` gives them. `classical` (n_q,) is the
    weight of the measured axes before c, and `added` what c adds to its slow line.
    """

    intensities: Floats
    classical: Floats
    added: Floats


class OrderMeter:
    """|s_q|^2 of the part of the spins that can turn: across the field, or all without one."""

    def __init__(self, problem: Problem) -> None:
        self._transform = SpatialTransform(problem, COMPONENTS["trace"](problem.model, problem.q))
        field = sum(problem.model.site_tensor(i, 1) for i in range(len(problem.model.sites)))
        self._across = np.eye(3)
        if np.any(field):
            self._across -= np.outer(field, field) / np.dot(field, field)

    def __call__(self, replicas: Replicas, lengths: Floats) -> Floats:
        """(n_q, LANES), with each kind of site's length kappa w."""
        amplitudes = np.empty((1, self._transform.n_q, 3 * LANES), np.complex64)
        self._transform.with_lengths(lengths)(
            [replicas.dipoles().reshape(1, -1, 3, LANES)], amplitudes
        )
        return np.square(np.abs(self._across @ amplitudes.reshape(-1, 3, LANES))).sum(axis=1)


def added_to_slow_line(energy: Floats, classical: Floats, beta: float, duration: float) -> Floats:
    """sum (c - 1) S_cl over the band about w = 0 that holds the classical weight, (n_q,).

    `classical` is (n_q, n_lines). The band leaves out the magnons beside a pinned order parameter,
    which have little classical weight and which c rightly enlarges.
    """
    outwards = np.argsort(np.abs(energy))
    within = np.cumsum(classical[:, outwards], axis=1)
    width = np.abs(energy[outwards])[np.argmax(within >= _IN_LINE * within[:, -1:], axis=1)]
    resolution = 2 * np.pi / duration
    slow = np.abs(energy) <= 2 * (width[:, None] + resolution)
    return (classical * slow) @ (quantum_factor(beta * energy) - 1)


def inflated(
    problem: Problem, records: Sequence[OrderRecord], weights: Floats
) -> NDArray[np.bool_]:
    """Whether each q's weight is unphysical; `weights` (n_estimates, n_q) are its totals with c."""
    intensities = np.hstack([batch.intensities for batch in records])
    classical = np.mean([batch.classical for batch in records], axis=0)
    added = np.mean([batch.added for batch in records], axis=0)
    seen = classical > _SEEN * _gains(problem).max(axis=1) ** 2 * intensities.mean(axis=1)
    turning = _ordered(problem, intensities) & seen & (added > INFLATION * classical)
    weight, error = mean_and_error(weights)
    return turning | (weight > (1 + INFLATION) * _greatest_weight(problem) + _SIGMAS * error)


def _ordered(problem: Problem, intensities: Floats) -> NDArray[np.bool_]:
    """Whether I = |s_q|^2 is rigid, as even weak order makes it, or macroscopic.

    The spread <I^3> <I> / <I^2>^2 - 1 is the relative variance of I among samples weighted by I,
    so domains that order at another q do not count; <I>^2 / <I^2> is the share of those that order
    at this one. Order that a degeneracy lets wander between several q is not rigid, but it exceeds
    by far the weight of uncorrelated units.
    """
    model = problem.model
    spins = np.array([site.spin for site in model.sites])
    saturated = problem.cluster.n_sites * spins.mean() ** 2
    lengths = np.sqrt(spins * (spins + 1))
    uncorrelated = sum(lengths[list(unit)].sum() ** 2 for unit in model.units) / len(spins)
    first, second, third = (np.mean(intensities**n, axis=1) for n in (1, 2, 3))
    rigid = (third * first < (1 + _RIGID) * second**2) & (first**2 > _LEAST_DOMAIN * second)
    return rigid | (first > uncorrelated + _MACROSCOPIC * saturated)


def _gains(problem: Problem) -> Floats:
    """The most by which the probe multiplies each site's spin, (n_q or 1, sites per cell)."""
    return np.linalg.norm(problem.probe.weights, 2, axis=(1, 3))


def _greatest_weight(problem: Problem) -> Floats:
    """A bound on <O_q^+ O_q> in any state, from |S^a| <= s and S^2 = s (s + 1) on each site."""
    spins = np.array([site.spin for site in problem.model.sites])
    amplitudes = np.linalg.norm(problem.probe.weights, axis=3)
    by_axis = np.square((amplitudes * spins).mean(axis=2)).sum(axis=1)
    by_length = (_gains(problem) * np.sqrt(spins * (spins + 1))).mean(axis=1) ** 2
    return problem.cluster.n_sites * np.minimum(by_axis, by_length)
