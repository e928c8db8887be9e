"""Control variates: less noise from each trajectory, with no bias.

Most of the scatter between trajectories is decided by their starts. One that starts with more
energy keeps it, and when cold so does each of its modes. Such quantities x are cheap to measure on
further thermal snapshots, which tell by how much the starts were above the mean. So

    S = <S>_trajectories - b . (<x>_starts - <x>_snapshots)

The bracket has the mean zero, whatever b is. The b that leaves the least noise is the slope of S
against x, at each q and energy. Each batch takes it from the others, so it adds no bias.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from classical.dynamics.correlation import Periodogram, SpatialTransform
from classical.dynamics.motion.integrators import Integrator
from classical.dynamics.sampling.samplers import Sampler
from classical.dynamics.system.replicas import Replicas
from spinmodel.arrays import Floats
from spinmodel.simd.lanes import LANES, lane_array

_SNAPSHOTS = 6  # for each trajectory, the last of which is its start
_ROUNDING = 1e-5
_REDUNDANT = 1e-4  # an eigenvalue of the controls' correlations, below which they repeat each other


@dataclass(frozen=True)
class Scatter:
    """One batch's sums over its replicas, each about the batch's mean.

    `xx` is (n_q, n_controls, n_controls), and `xS` (n_q, n_controls, n_lines). `excess` is that of
    each of its groups of replicas, (groups, n_q, n_controls).
    """

    excess: Floats
    xx: Floats
    xS: Floats


class Controls:
    """Measures the controls of `replicas` that have the lengths `kappa`.

    Three belong to the whole cluster: its energy, the part of that within units, and its total
    spin squared. Three belong to each q: |O|^2, Im(O* dO/dt) and |dO/dt|^2, whose means are the
    classical moments of the frequency.
    """

    def __init__(
        self, replicas: Replicas, kappa: Floats, integrator: Integrator, transform: SpatialTransform
    ) -> None:
        system = replicas.system
        self._replicas, self._integrator, self._transform = replicas, integrator, transform
        self._fill = transform.with_lengths((kappa * system.quanta)[system.site_kinds])
        # A unit's own energy goes as kappa, and a bond's as its square, so two lengths part them.
        self._energy_meters = [replicas.energy_meter(factor * kappa) for factor in (1, 0.5)]
        self._frames = lane_array(_SNAPSHOTS, 2, 3 * system.cluster.n_sites)
        self._probe = replicas.copy()
        self._excesses: list[Floats] = []

    def sweep(self, sampler: Sampler, gap: int) -> None:
        """Take the replicas through some snapshots, to the start of their next trajectory."""
        replicas, energies = self._replicas, []
        for two_frames in self._frames:
            sampler.sweep(replicas, gap)
            energies.append([meter(replicas) for meter in self._energy_meters])
            self._probe.z[:] = replicas.z
            self._integrator.advance(self._probe, 1, two_frames)
        frames = self._frames.reshape(2 * _SNAPSHOTS, -1, 3, LANES)
        total_spin = np.square(frames[::2].sum(axis=1)).sum(axis=1, keepdims=True)
        of_cluster = np.vstack([_excess(np.array(energies)), _excess(total_spin)])
        at_each_q = _excess(self._frequency_moments(frames))
        self._excesses.append(np.hstack([np.broadcast_to(of_cluster, at_each_q.shape), at_each_q]))

    def _frequency_moments(self, frames: Floats) -> Floats:
        """(n_snapshots, n_q, 3, LANES), from pairs of frames that are one step apart."""
        transform = self._transform
        shape = (len(frames), transform.n_q, transform.n_operators, LANES)
        amplitudes = np.empty(shape, np.complex64)
        self._fill([frames], amplitudes.reshape(*shape[:2], -1))
        before, after = amplitudes[::2], amplitudes[1::2]
        value, change = before + after, after - before
        products = [abs(value) ** 2, (value.conj() * change).imag, abs(change) ** 2]
        return np.stack(products, axis=2).sum(axis=3)

    def lines(
        self, periodogram: Periodogram, groups: int, quantum_factor: Floats
    ) -> tuple[Floats, Scatter]:
        """The classical lines of `groups` groups, from a `periodogram` of each replica; and how the
        lines scatter with the controls, once they have their `quantum_factor`."""
        transform = self._transform
        excess = np.mean(self._excesses, axis=0)  # (n_q, n_controls, LANES)
        x = excess - excess.mean(axis=2, keepdims=True)
        group_means = np.eye(groups).repeat(LANES // groups, axis=1) * groups / LANES
        mixtures = np.hstack([np.broadcast_to(group_means, (len(x), groups, LANES)), x])
        lines = transform.share * periodogram.lines(transform.unfolded, mixtures)
        return lines[:groups], Scatter(
            excess=(excess @ group_means.T).transpose(2, 0, 1)[:, transform.source],
            xx=(x @ x.swapaxes(1, 2))[transform.source],
            xS=(lines[groups:] * quantum_factor).swapaxes(0, 1).astype(np.float32),
        )


def _excess(values: Floats) -> Floats:
    """The last snapshot less the mean, from (n_snapshots, ..., n_controls, LANES).

    A control whose changes are lost in the rounding of the largest is a constant.
    """
    excess = values[-1] - values.mean(axis=0)
    largest = np.abs(values[-1]).max(axis=(-2, -1), keepdims=True)
    return np.where(np.abs(excess).max(axis=-1, keepdims=True) > _ROUNDING * largest, excess, 0)


def corrections(batches: Sequence[Scatter]) -> list[Floats]:
    """b . excess for each batch, (groups, n_q, n_lines), with the slopes b of the others."""
    all_xx = np.sum([batch.xx for batch in batches], axis=0)
    all_xS = sum(batch.xS.astype(float) for batch in batches)
    spread = np.sqrt(np.diagonal(all_xx, axis1=1, axis2=2))
    spread = np.where(spread > 0, spread, 1)
    units = spread[:, :, None] * spread[:, None]
    found = []
    for batch in batches:
        inverse = np.linalg.pinv((all_xx - batch.xx) / units, _REDUNDANT, hermitian=True) / units
        slopes = inverse @ (all_xS - batch.xS)
        found.append(np.einsum("gqc,qcn->gqn", batch.excess, slopes))
    return found
