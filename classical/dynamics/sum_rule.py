"""kappa from the quantum sum rule.

Summed over all generators and averaged over q, a unit's correlation function is the fidelity
|<Z(0)|Z(t)>|^2 - 1/N. The even part of c(w, T) is 1 plus the transform of a known kernel, so with
D = 1 - fidelity, the mean of c over the unit's spectrum is

    <c> = 1 + N / (N - 1) int_0^inf D(t) pi T / sinh^2(pi T t) dt,

and the sum rule reads kappa^2 <c> = Casimir ratio. The elastic line drops out of D exactly, so
nothing leaks from it, and no Fourier transform is needed.

kappa is at least 1. Zero-point motion takes an ordered magnet's weight above the Casimir, and a
smaller kappa would pay for that by softening every magnon, which the true correction stiffens.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from classical.dynamics.motion.integrators import default_integrator
from classical.dynamics.sampling.samplers import Sampler
from classical.dynamics.system.replicas import Replicas
from classical.dynamics.system.tables import System
from spinmodel.arrays import Floats
from spinmodel.simd.lanes import lane_array

_REACH = 0.7  # in 1 / T; the kernel has then fallen by exp(-2 pi 0.7) = 1%, and D has settled
_COARSEST = 0.4  # in 1 / T; the midpoint rule's error is about exp(-2 pi / 0.4)
_CLOSE_ENOUGH = 0.004  # each batch finishes with a Newton step of its own
_MOST_TRIALS = 12
_LONGEST_MOVE = 0.3
_DIFFERENCE = 0.08  # in ln kappa, either way: the ratio's noise of 1% then moves a slope by 0.1


@dataclass(frozen=True)
class SumRule:
    """Measures kappa^2 <c> over the Casimir ratio, which is 1 where the rule holds.

    With `quenched`, the samples are not stationary under the dynamics, as in the paper's recipe,
    so the time origin is drawn from the whole `duration` of a trajectory.
    """

    system: System
    beta: float
    dt: float
    duration: float
    quenched: bool

    def measure(
        self, kappa: Floats, sampler: Sampler, replicas: Replicas, gap: int, rounds: int
    ) -> Floats:
        """The ratio for `rounds` samples of each replica, (n_unit_kinds, rounds * LANES)."""
        system = self.system
        elastic = (kappa**2 / [unit.casimir_ratio for unit in system.units])[:, None]
        totals = lane_array(rounds, len(kappa))
        if self.beta > 0:
            steps, dt, quadrature = self._quadrature()
            method = default_integrator(system)
            integrator = method(system, kappa, dt)
            settle = method(system, kappa, self.dt) if dt != self.dt else integrator
            first, rest, frame = (
                quadrature[:1],
                quadrature[1:],
                lane_array(1, 3 * system.cluster.n_sites),
            )
            for count, total in enumerate(totals):
                sampler.sweep(replicas, gap)
                moving = replicas.copy()
                if self.quenched:
                    wait = self.duration * (count + sampler.rng.random()) / rounds
                    settle.advance(moving, math.ceil(wait / self.dt), frame)
                origin = moving.copy()
                integrator.add_infidelity(moving, steps, origin, first, total)
                integrator.add_infidelity(moving, 2 * steps, origin, rest, total)
        N = system.layout.levels[:, None]
        return elastic * (1 + N / (N - 1) * np.hstack(list(totals)) / system.cluster.n_cells)

    def _quadrature(self) -> tuple[int, float, Floats]:
        """The midpoint rule: half its interval in steps, the step, and the weights of D."""
        interval = min(_COARSEST * self.beta, max(2 * self.dt, 1.0))
        steps = math.ceil(interval / 2 / self.dt - 1e-9)
        count = max(6, math.ceil(min(_REACH * self.beta, self.duration) / interval))
        rate = math.pi / self.beta
        quadrature = interval * rate / np.sinh(rate * interval * (np.arange(count) + 0.5)) ** 2
        # Beyond the last point, D stays at its mean over the second half.
        late = np.hanning(count // 2 + 2)[1:-1]
        quadrature[-len(late) :] += (1 / math.tanh(rate * interval * count) - 1) * late / late.sum()
        return steps, interval / 2 / steps, quadrature


def first_guess(system: System, beta: float) -> Floats:
    """A smooth passage from 1 at low temperature to the exact limit at high temperature."""
    limit = np.sqrt([unit.casimir_ratio for unit in system.units])
    return limit ** (1 / (1 + (beta / 10) ** 1.5))


def solve(ratio: Callable[[Floats], Floats], guess: Floats) -> tuple[Floats, Floats]:
    """kappa >= 1 near ratio(kappa) = 1, by Broyden's method, and slopes d ln ratio / d ln kappa.

    A unit whose ratio exceeds 1 at kappa = 1 stays there, and its slopes are not measured.
    `ratio` must use the same random numbers on every call, or noise stalls the search. Chaos
    still leaves it some noise, so only long moves are trusted to tell a slope.
    """
    slopes: Floats = 2 * np.eye(len(guess))
    x, residual = np.log(guess), np.log(ratio(guess))
    for _ in range(_MOST_TRIALS):
        held = (x == 0) & (residual > 0)
        if (held | (np.abs(residual) < _CLOSE_ENOUGH)).all():
            break
        move = newton_move(slopes, residual, x)
        x, previous, residual = x + move, residual, np.log(ratio(np.exp(x + move)))
        if np.linalg.norm(move) > _DIFFERENCE / 2:
            surprise = residual - previous - slopes @ move
            slopes = _sane(slopes + np.outer(surprise, move) / (move @ move))
    slopes = 2 * np.eye(len(x))
    for unit in np.flatnonzero((x > 0) | (residual <= 0)):
        below, above = x.copy(), x.copy()
        below[unit] = max(x[unit] - _DIFFERENCE, 0)
        above[unit] = below[unit] + 2 * _DIFFERENCE
        slopes[:, unit] = np.log(ratio(np.exp(above)) / ratio(np.exp(below))) / (2 * _DIFFERENCE)
    slopes = _sane(slopes)
    return np.exp(x + newton_move(slopes, residual, x)), slopes


def newton_move(slopes: Floats, residual: Floats, room: Floats | float = np.inf) -> Floats:
    """The change of ln kappa that cancels `residual` = ln ratio, limited in length.

    No entry falls by more than its `room`, ln kappa. A unit held by that keeps an excess, and the
    others cancel their residuals given it. This is a linear complementarity problem, which Murty's
    rule solves in finitely many steps for slopes that are `_sane`: switch the first unit at fault.
    """
    floor = -np.broadcast_to(room, residual.shape)
    held = np.zeros(len(residual), bool)
    for _ in range(2 ** len(residual)):
        free = ~held
        move = np.where(held, floor, 0.0)
        move[free] = -np.linalg.solve(slopes[np.ix_(free, free)], (residual + slopes @ move)[free])
        at_fault = np.where(held, residual + slopes @ move < 0, move < floor)
        if not at_fault.any():
            break
        first = at_fault.argmax()
        held[first] = not held[first]
    return np.clip(move, np.maximum(floor, -_LONGEST_MOVE), _LONGEST_MOVE)


def _sane(slopes: Floats) -> Floats:
    """The ratio rises about as kappa to kappa^2; a much lower slope would make Newton overshoot."""
    rising = np.linalg.eigvalsh((slopes + slopes.T) / 2).min() > 0.5
    return slopes if rising else 2 * np.eye(len(slopes))
