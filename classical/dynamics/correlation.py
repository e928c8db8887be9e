"""From trajectories to spectral lines.

    S_cl(q, w) = (1 / 2 pi) int dt exp(-i w t) sum_operators <O_q(t) O_q(0)*>,   S = c(w, T) S_cl

From trajectories tapered by g(t), the correlation is estimated without bias at every lag:

    C(t) = <sum_t' g(t' + t) O(t' + t) g(t') O(t')*> / sum_t' g(t' + t) g(t')

Its long-time mean is the elastic line. The rest is windowed in lag and transformed.
"""

import math
from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import lru_cache, partial

import numpy as np
from scipy import fft, special

from classical.dynamics.options import MOST_DIRECT_Q
from spinmodel import Problem
from spinmodel.arrays import Complexes, Floats, Ints
from spinmodel.hamiltonian.spin_symmetry import spin_symmetry
from spinmodel.measurement.probe import Probe
from spinmodel.simd.lanes import LANES

_FFT_BYTES = 2**20
_PHASE_STEPS = 2**36  # per turn: phases that round alike are equal on any cluster
_TAPERED = 0.1  # of each end of a trajectory
_LAGS_KEPT, _LAGS_CUT = 0.5, 0.8  # of its duration

Transform = Callable[[Iterable[Floats], Complexes], None]
"""Fills amplitudes (n_frames, n_q, n_operators * LANES) from chunks (n, n_sites, 3, LANES)."""


def quantum_factor(x: Floats) -> Floats:
    """c = x / (1 - exp(-x)) with x = w / T: the ratio for a harmonic oscillator."""
    return 1 / special.exprel(np.minimum(-x, 700))


class SpatialTransform:
    """The probe's operators O_q, from frames of <S> and each kind of site's length kappa w.

    The probe is averaged over the conserved rotations, which lowers the noise for free. If it then
    only adds up spin components, those `axes` are measured and count with the factor `share`.
    Then O_-q = O_q* too. So, with `halved`, only `n_q` of the q are measured, and `unfolded` gives
    the rest, each from its `source`.
    """

    def __init__(
        self, problem: Problem, probe: Probe | None = None, *, halved: bool = False
    ) -> None:
        cluster = problem.cluster
        probe = (probe or problem.probe).averaged(spin_symmetry(problem.model).continuous)
        self._axes, self.share = _plain_axes(probe)
        self._weights = probe.weights
        own = np.arange(len(problem.q))
        partners = _opposites(problem) if halved and self._axes else own
        measured, self.source = np.unique(partners, return_inverse=True)
        self._is_opposite = partners != own
        problem = replace(problem, q=problem.q[measured])
        self.n_q, self._size = len(problem.q), cluster.size.periods
        self.n_operators = len(self._axes) if self._axes else probe.weights.shape[1]
        steps = cluster.size.steps(problem.q)
        allowed_miss = 1e-2 if problem.periodic else 1e-9  # a periodic q may have few digits
        self._by_fft = (
            self.n_q > MOST_DIRECT_Q and np.abs(steps - np.round(steps)).max() < allowed_miss
        )
        if self._by_fft:
            self._index = np.ravel_multi_index(np.round(steps).astype(int).T, self._size, "wrap")
            basis = cluster.positions[: len(problem.model.sites)]
            self._phases = np.exp(2j * np.pi * problem.q @ basis.T) / np.sqrt(cluster.n_sites)
        else:
            self._phases = cluster.phases(problem.q)

    def with_lengths(self, lengths: Floats) -> Transform:
        """For sites of these lengths."""
        # Each row multiplies a frame's sites, or its sites and their components.
        rows = (self._phases * np.resize(lengths, self._phases.shape[1]))[:, None]
        if not self._axes:
            weights = np.tile(self._weights, (1, 1, rows.shape[2] // len(lengths), 1))
            rows = (rows[..., None] * weights).reshape(self.n_q, self.n_operators, -1)
        rows = rows.astype(np.complex64)
        real_rows = np.concatenate([rows.real, rows.imag]).reshape(-1, rows.shape[2])
        return partial(self._fill, rows, real_rows)

    def _fill(
        self, rows: Complexes, real_rows: Floats, chunks: Iterable[Floats], out: Complexes
    ) -> None:
        done = 0
        for chunk in chunks:
            frames = chunk[:, :, self._axes] if 0 < len(self._axes) < 3 else chunk
            target = out[done : done + len(chunk)]
            done += len(chunk)
            if self._by_fft:
                cells = frames.reshape(len(chunk), *self._size, -1)
                waves = fft.ifftn(cells, axes=(1, 2, 3), norm="forward")
                waves = waves.reshape(len(chunk), math.prod(self._size), rows.shape[2], -1)
                target[:] = (rows @ waves[:, self._index]).reshape(target.shape)
            else:
                product = real_rows @ frames.reshape(len(chunk), rows.shape[2], -1)
                target.real, target.imag = product.reshape(len(chunk), 2, self.n_q, -1).swapaxes(
                    0, 1
                )

    def unfolded(self, correlation: Complexes) -> Complexes:
        """C(t) at every q of the problem, from (groups, n_q, n_lags) at those measured."""
        everywhere = correlation[:, self.source]
        return np.conjugate(everywhere, out=everywhere, where=self._is_opposite[:, None])


def _opposites(problem: Problem) -> Ints:
    """For each q, an earlier one at which every site has the opposite phase; or else itself."""
    positions = np.vstack([np.eye(3), [site.position for site in problem.model.sites]])
    turns = np.rint(problem.q @ positions.T * _PHASE_STEPS).astype(np.int64)
    measured: dict[bytes, int] = {}
    partners = []
    for row, own in enumerate(turns):
        partners.append(measured.get((-own % _PHASE_STEPS).tobytes(), row))
        if partners[-1] == row:
            measured[(own % _PHASE_STEPS).tobytes()] = row
    return np.array(partners)


def _plain_axes(probe: Probe) -> tuple[list[int], float]:
    """The spin components that the probe adds up, and their common factor; none if it does more."""
    weights = probe.weights[0, :, 0]
    gram = weights.conj().T @ weights
    is_measured, share = gram.diagonal().real > 1e-9, float(gram.real.max())
    is_uniform = len(probe.weights) == 1 and np.allclose(
        probe.weights[0], weights[:, None], atol=1e-9
    )
    if is_uniform and np.allclose(gram, share * np.diag(is_measured), rtol=0, atol=1e-9):
        return np.flatnonzero(is_measured).tolist(), share
    return [], 1.0


class Periodogram:
    """Accumulates |s_q(w)|^2 over trajectories, separately for `groups` groups of lanes.

    Trajectories are tapered, padded with zeros so that no lag wraps round, and the correlation
    divided by the taper's own, which leaves it unbiased at every lag. If H is
    `even_in_time`, each trajectory counts backwards too: C(t) is then real, and has less noise.
    """

    def __init__(
        self, frames: int, spacing: float, n_q: int, groups: int, even_in_time: bool
    ) -> None:
        self._frames, self._count, self._even_in_time = frames, 0, even_in_time
        self._length = fft.next_fast_len(2 * frames)
        self.energy = np.append(2 * np.pi * fft.fftfreq(self._length, spacing), 0)
        self._taper = _taper(frames)
        self._power = np.zeros((self._length, n_q, groups))
        # Adds the squares of real and imaginary parts within each group of lanes.
        self._summing = np.eye(groups, dtype=np.float32).repeat(2 * LANES // groups, axis=0)

    def add(self, amplitudes: Complexes) -> None:
        """Take in one trajectory per lane, (n_frames, n_q, n_operators * LANES)."""
        _, n_q, groups = self._power.shape
        width = amplitudes.shape[2]
        summing = np.tile(self._summing, (width // LANES, 1))
        block = 1 + _FFT_BYTES // (8 * self._length * width)
        for start in range(0, n_q, block):
            part = amplitudes[:, start : start + block].view(np.float32)
            padded = np.empty((self._length, *part.shape[1:]), part.dtype)
            np.multiply(part, self._taper[:, None, None], out=padded[: self._frames])
            padded[self._frames :] = 0
            waves = fft.fft(padded.view(np.complex64), axis=0, overwrite_x=True).view(np.float32)
            power = np.square(waves, out=waves).reshape(-1, 2 * width) @ summing
            self._power[:, start : start + block] += power.reshape(self._length, -1, groups)
        self._count += LANES // groups

    def lines(
        self, unfolded: Callable[[Complexes], Complexes], mixtures: Floats | None = None
    ) -> Floats:
        """The classical weights of the lines at `energy`, (groups, n_q, n_lines); or those of some
        `mixtures` of the groups, which are (n_q, n_mixtures, groups).

        The elastic weight is set apart first, as the last line: c would multiply whatever the lag
        window leaked from it by w / T.
        """
        overlap, window, smooth = _lag_windows(self._frames, self._length)
        power = self._power.transpose(1, 2, 0)
        power = power if mixtures is None else mixtures @ power
        correlation = fft.ihfft(power.swapaxes(0, 1)) / (overlap * self._count)
        correlation = unfolded(correlation.real if self._even_in_time else correlation)
        elastic = correlation.real @ smooth
        windowed = (correlation - elastic[..., None]) * window
        return np.dstack([fft.hfft(windowed, self._length, norm="forward"), elastic])


def _taper(frames: int) -> Floats:
    from_end = 0.5 - np.abs((np.arange(frames) + 0.5) / frames - 0.5)
    return _ramp(from_end / _TAPERED).astype(np.float32)


@lru_cache(maxsize=2)
def _lag_windows(frames: int, length: int) -> tuple[Floats, Floats, Floats]:
    """At each lag t >= 0: the taper's correlation, the window, and the weights of the long-time
    mean, in which each t > 0 stands for -t too."""
    lag = np.arange(length // 2 + 1) / frames
    window = _ramp((_LAGS_CUT - lag) / (_LAGS_CUT - _LAGS_KEPT))
    overlap = fft.ihfft(np.abs(fft.fft(_taper(frames).astype(float), length)) ** 2).real
    smooth = _ramp(1 - lag / _LAGS_CUT) * np.where(lag > 0, 2, 1)
    return np.where(window > 0, overlap, np.inf), window, smooth / smooth.sum()


def _ramp(x: Floats) -> Floats:
    """Rises smoothly from 0 at x <= 0 to 1 at x >= 1."""
    return np.sin(np.pi / 2 * np.clip(x, 0, 1)) ** 2
