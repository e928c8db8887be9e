"""S(q, w) from the real-time evolution of random thermal states.

    C(q, t) = <b(t)| O_q+ |k(t)>,      |b> = exp(-H / 2kT) |r>,      |k> = O_q |b>

One random vector r has the relative variance Z(kT / 2) / Z(kT)^2 in each matrix element. That is
measured too, and its noise has the spectrum of the signal. So the errors need no second vector.

Where a few states hold the ensemble, most of that noise cancels against the noise of Z, and the
errors come from the scatter of several vectors.
"""

import math
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple

import numpy as np
from scipy.special import softmax, stdtrit

from references.exact.random_vectors.options import TypicalityOptions
from references.exact.state_vector.circuit import Circuit, Meter, aligned_copy
from references.exact.state_vector.layers import Gate, carried, joined_steps, step_gates
from references.exact.state_vector.plan import MOST_KETS, Plan, Source
from spinmodel import Context, Problem
from spinmodel.arrays import Complexes, Floats
from spinmodel.hamiltonian.operators import spherical_tensors
from spinmodel.measurement.lines import joined_batches

_LADDER_NORMS = np.array([1, 2, 2])  # of Sz, S+ and S-, squared
_LEFT_OVER = 0.004  # of C(0), after the damping by eta: a run may end there
_LONGEST = 2  # times the option `duration`
_NOISE_BATCHES = 16
_FEW_STATES = 30  # that hold the ensemble
_PHASES = np.array([1, 1j, -1, -1j], np.complex64)
_PADDING = 4
_TAPERED = 0.1  # of the run
_CHUNK = 2**20


class Run(NamedTuple):
    """`correlation` is (n_q, n_t), and `variance` that of its noise over |O_q k|^2."""

    correlation: Complexes
    log_Z: float
    energy: float
    variance: float
    kets: Floats  # (n_q,): the squared norm of each q's ket


class Evolution:
    def __init__(self, problem: Problem, options: TypicalityOptions, context: Context) -> None:
        self._problem, self._options, self._context = problem, options, context
        self._plan = plan = Plan.of(problem)
        self._pool = ThreadPoolExecutor(context.threads)
        self._opening, step = joined_steps(plan.layers, plan.dt)
        self._step = self._circuit(step)
        self._ladders = [spherical_tensors((n - 1) / 2, 1)[0] for n in plan.levels]
        self._least_steps = math.ceil(options.duration / problem.eta / plan.dt)
        self._done = 0.0

    def __enter__(self) -> "Evolution":
        return self

    def __exit__(self, *error: object) -> None:
        self._pool.shutdown(cancel_futures=True)

    def _circuit(self, gates: list[Gate]) -> Circuit:
        return Circuit(gates, self._plan.levels, self._pool)

    def at(self, kT: float) -> tuple[Floats, Floats, dict[str, Any]]:
        """Energies, weights (n_batches, n_q, n_lines) and diagnostics at one temperature."""
        rng = np.random.default_rng([self._options.seed, int(np.float32(kT).view(np.uint32))])
        first = self._run(kT, rng, None)
        steps = first.correlation.shape[1]
        runs = [first, *(self._run(kT, rng, steps) for _ in range(self._vectors(first) - 1))]

        shares = softmax([run.log_Z for run in runs])
        correlation = _mean_correlation(runs)
        energies, lines = self._lines(correlation)
        variance = float(shares**2 @ [run.variance for run in runs])
        effective_states = 1 / (len(runs) * variance)
        if effective_states < _FEW_STATES and len(runs) > 1:
            deviations = self._scatter(runs)
        else:
            deviations = self._noise(lines, variance * first.kets, steps, rng)
        diagnostics = {
            "energy": shares @ [run.energy for run in runs],
            "samples": len(runs),
            "steps": steps,
            "effective_states": effective_states,
        }
        batches = joined_batches([lines + deviations, lines + self._ripple(correlation)])
        return energies, batches, diagnostics

    def _vectors(self, first: Run) -> int:
        """How many bring the noise of the `first` down to what is allowed."""
        weights = np.abs(first.correlation[:, 0])
        if not weights.any():
            return 1
        noise = np.sqrt(first.variance * first.kets * weights).sum() / weights.sum()
        return self._plan.vectors(noise, self._options.samples)

    def duration(self, steps: int) -> float:
        return steps * self._plan.dt

    def _run(self, kT: float, rng: np.random.Generator, steps: int | None) -> Run:
        size = math.prod(self._plan.levels)
        thermal = aligned_copy(_PHASES[rng.integers(len(_PHASES), size=size, dtype=np.uint8)])
        thermal /= math.sqrt(size)
        log_Z = self._cool(thermal, kT)
        variance = math.exp(self._cool(aligned_copy(thermal), kT) - log_Z) / size
        parts = [part for layer in self._plan.layers for part in layer]
        energy = Meter(parts, self._plan.levels, self._pool).read(thermal, thermal).real.sum()

        correlations, kets = [], np.zeros(len(self._problem.q))
        for start in range(0, len(self._plan.sources), MOST_KETS):
            sources = self._plan.sources[start : start + MOST_KETS]
            correlation, norms = self._correlation(aligned_copy(thermal), sources, steps)
            correlations.append(correlation)
            steps = correlation.shape[1]
            for source, norm in zip(sources, norms, strict=True):
                kets += norm * self._size_of(source)
        if not correlations:  # the probe is zero
            correlations.append(np.zeros((len(kets), self._least_steps), complex))
        return Run(np.sum(correlations, axis=0), log_Z, energy, variance, kets)

    def _size_of(self, source: Source) -> Floats:
        """The squared factor with which a source enters each q."""
        own = np.square(np.abs(self._problem.probe.weights)).sum(axis=(1, 3)).mean(axis=1)
        read = np.square(np.abs(source.readout)).sum(axis=1) @ _LADDER_NORMS
        return read / np.maximum(own, 1e-30)

    def _cool(self, state: Complexes, kT: float) -> float:
        """Apply exp(-H / 2kT) and normalise; return the logarithm of the squared norm that it
        had."""
        steps = math.ceil(1 / (2 * kT) / (self._plan.dt / 2))
        if not steps:
            return 0.0
        circuit, log_norm = self._circuit(step_gates(self._plan.layers, -1 / (2 * kT * steps))), 0.0
        for _ in range(steps):
            circuit.apply(state)
            norm = _squared_norm(state)
            state *= np.float32(norm**-0.5)
            log_norm += math.log(norm)
        return log_norm

    def _correlation(
        self, bra: Complexes, sources: list[Source], steps: int | None
    ) -> tuple[Complexes, list[float]]:
        """C (n_q, n_t) for `steps` steps, or until little is left; and each ket's squared norm."""
        kets = [self._ket(source, bra) for source in sources]
        norms = [_squared_norm(ket) for ket in kets]
        meters = [self._meter(source) for source in sources]
        opening = self._circuit(self._opening)
        for state in (bra, *kets):
            opening.apply(state)
        share = len(sources) / len(self._plan.sources)
        values: list[Complexes] = []
        while True:
            readings = [
                readout @ meter.read(bra, ket)
                for (meter, readout), ket in zip(meters, kets, strict=True)
            ]
            values.append(np.sum(readings, axis=0))
            if len(values) == steps or (steps is None and self._has_died_out(values)):
                return np.transpose(values), norms
            for state in (bra, *kets):
                self._step.apply(state)
            self._done += share / (self._least_steps * len(self._problem.kT))
            self._context.progress(min(self._done, 0.99))

    def _has_died_out(self, values: list[Complexes]) -> bool:
        if len(values) < self._least_steps:
            return False
        sizes = np.abs(values).sum(axis=1)
        damping = math.exp(-self._problem.eta * self.duration(len(values)))
        is_small = sizes[-len(sizes) // 4 :].mean() * damping <= _LEFT_OVER * sizes[0]
        return bool(is_small) or len(values) >= _LONGEST * self._least_steps

    def _ket(self, source: Source, state: Complexes) -> Complexes:
        def part(site: int) -> Complexes:
            acted = aligned_copy(state)
            matrix = np.tensordot(source.coefficients[site], self._ladders[site], 1)
            self._circuit([Gate((site,), matrix)]).apply(acted)
            return acted

        first, *others = np.flatnonzero(source.coefficients.any(axis=1)).tolist()
        ket = part(first)
        for site in others:
            ket += part(site)
        return ket

    def _meter(self, source: Source) -> tuple[Meter, Complexes]:
        """The operators O_i+ that the source is read with, and their factors (n_q, n_operators)."""
        sites, kinds = np.nonzero(source.readout.any(axis=0))
        gates = [
            carried(self._opening, site, self._ladders[site][kind].T + 0j, self._plan.levels)
            for site, kind in zip(sites.tolist(), kinds, strict=True)
        ]
        return Meter(gates, self._plan.levels, self._pool), source.readout[:, sites, kinds]

    def _lines(self, correlation: Complexes) -> tuple[Floats, Floats]:
        """Evenly spaced lines with sum weight exp(-i energy t) = C(t), whose end fades out."""
        count = _PADDING * correlation.shape[-1]
        weights = np.fft.irfft(correlation * _window(correlation.shape[-1]), count)
        energies = 2 * np.pi * np.fft.fftfreq(count, self._plan.dt)
        return np.fft.fftshift(energies), np.fft.fftshift(weights, axes=-1)

    def _noise(
        self, lines: Floats, variance: Floats, steps: int, rng: np.random.Generator
    ) -> Floats:
        """Batches of zero mean, whose standard error is that of noise with the signal's
        spectrum."""
        power = variance[:, None] * np.maximum(lines, 0) / 2
        amplitudes = np.sqrt(power) * (rng.normal(size=(_NOISE_BATCHES, *lines.shape, 2)) @ [1, 1j])
        signal = np.fft.fft(np.fft.ifftshift(amplitudes, axes=-1))[..., :steps]
        batches = self._lines(signal)[1]
        return math.sqrt(_NOISE_BATCHES) * (batches - batches.mean(axis=0))

    def _scatter(self, runs: list[Run]) -> Floats:
        """Batches of zero mean, whose standard error is the jackknife's over groups of runs.

        Student's factor widens it, so that two errors are a 95% interval however few the runs.
        """
        n = min(len(runs), _NOISE_BATCHES)
        all_but_one = [[run for k, run in enumerate(runs) if k % n != group] for group in range(n)]
        _, estimates = self._lines(np.array([_mean_correlation(rest) for rest in all_but_one]))
        student = stdtrit(n - 1, 0.975) / 2
        batches = np.zeros((_NOISE_BATCHES, *estimates.shape[1:]))
        batches[:n] = student * math.sqrt((n - 1) / n) * (estimates - estimates.mean(axis=0))
        return math.sqrt(_NOISE_BATCHES * (_NOISE_BATCHES - 1)) * batches

    def _ripple(self, correlation: Complexes) -> Floats:
        """Batches of zero mean, whose standard error is what fading out sooner would change.

        The end of the run leaves a ripple far from a sharp line, and this is its envelope.
        """
        last = correlation * (1 - _window(correlation.shape[-1], end=1 - _TAPERED))
        return math.sqrt(3) * self._lines(np.multiply.outer(_PHASES, last))[1]


def _window(count: int, end: float = 1.0) -> Floats:
    """1 at first; it falls smoothly to 0 at the share `end` of the run."""
    left = end - np.arange(count) / count
    return np.sin(np.pi / 2 * np.clip(left / _TAPERED, 0, 1)) ** 2


def _mean_correlation(runs: list[Run]) -> Complexes:
    """Each run counts as much as its Z."""
    shares = softmax([run.log_Z for run in runs])
    return np.tensordot(shares, [run.correlation for run in runs], 1)


def _squared_norm(state: Complexes) -> float:
    """In pieces, since a long sum in single precision loses digits."""
    pieces = (state[start : start + _CHUNK] for start in range(0, len(state), _CHUNK))
    return sum(float(np.vdot(piece, piece).real) for piece in pieces)
