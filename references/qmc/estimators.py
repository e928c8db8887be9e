"""From what a bin's sweeps have counted to the moments of the probe.

Along the axis, correlations come from films of Sz. Across it they come from the loops' two ends,
which sample P_ij(tau) = <S-_j(tau) S+_i(0)>. The first moment is half of <[O+, [H, O]]>, which
needs only the means on single bonds.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from references.qmc.layout import SLOTS
from references.qmc.plan import Plan
from references.qmc.tables import Tallies
from references.qmc.xxz import XXZ, Bond, ladder_squared
from spinmodel import Problem
from spinmodel.arrays import Complexes, Floats
from spinmodel.measurement.probe import Probe

FIRST, CHI, LAGS = 0, 1, 2
"""The columns of an estimate: the first moment, chi, and from there G at each of `Plan.lags`."""

_WEAK_HOPPING = 0.1  # of Jz; such a bond has too few hops to count
_ROUNDING = 1e-9


class Sample(NamedTuple):
    """One bin's estimates (n_q, columns), its energy per site, and <Sz> on each site of the cell.

    With full rotational symmetry, `along` and `across` are two estimates of the whole, and the
    mean of `tilt` is zero. That is the exchange energy along the axis, less half of that across it.
    """

    along: Floats
    across: Floats
    energy: float
    mean_spin: Floats
    tilt: float


class _BondMeans(NamedTuple):
    """`levels` has the probability of each m_i and m_j, and `exchange` is <S+_i S-_j>."""

    levels: Floats
    exchange: float


@dataclass(frozen=True, eq=False)
class Estimators:
    """The probe's operators, in the forms that the estimates need.

    `on_Sz` (site, (q, operator, real or imaginary part)) holds their coefficients of Sz.
    A kernel (q, (site i of the first cell, site j)) is Re sum conj(c_i) c_j over the operators,
    for the coefficients c of S+ (`raising`) or S- (`lowering`). `on_own_site` and `on_bond` have
    its entries at i = j and at each bond, for Sz and then for the mean of S+ and S-.
    """

    xxz: XXZ
    plan: Plan
    on_Sz: NDArray[np.float32]
    raising: Floats
    lowering: Floats
    on_own_site: Floats  # (2, q, site of the cell)
    on_bond: Floats  # (2, q, bond)

    @classmethod
    def of(cls, problem: Problem, xxz: XXZ, plan: Plan) -> "Estimators":
        along, up, down = _coefficients(problem, xxz)
        per_cell = plan.per_cell
        kernels = [
            np.einsum("qoi,qoj->qij", c[..., :per_cell].conj(), c).real * xxz.cluster.n_cells
            for c in (along, up * xxz.turn, down * xxz.turn.conj())
        ]
        own = np.array([kernel.diagonal(axis1=1, axis2=2) for kernel in kernels])
        i, j = np.array([bond.ends[0] for bond in xxz.bonds]).T
        is_real = j < plan.n_sites
        on_bond = np.array([kernel[:, i, np.where(is_real, j, 0)] * is_real for kernel in kernels])
        on_Sz = np.ascontiguousarray(along.reshape(-1, plan.n_sites).T, np.complex64)
        return cls(
            xxz=xxz,
            plan=plan,
            on_Sz=on_Sz.view(np.float32),
            raising=kernels[1].reshape(plan.n_q, -1).copy(),
            lowering=kernels[2].reshape(plan.n_q, -1).copy(),
            on_own_site=np.array([own[0], own[1:].mean(axis=0)]),
            on_bond=np.array([on_bond[0], on_bond[1:].mean(axis=0)]),
        )

    @cached_property
    def head_lags(self) -> Floats:
        """Where P is needed: S- has the correlations of S+ at 1 / kT - tau."""
        return np.unique([self.plan.lags, 1 - self.plan.lags])

    @property
    def paramagnetic_weight(self) -> Floats:
        """The weight at each q of uncorrelated spins."""
        spins = self.xxz.spins[: self.plan.per_cell]
        along, across = self.on_own_site @ (spins * (spins + 1) / 3)
        return np.asarray(along if self.xxz.conserved.group == "SU(2)" else along + 4 * across)

    @property
    def lacks_first(self) -> NDArray[np.bool_]:
        """The q at which S+ and S- are probed differently. In a field the first moment then holds
        three spins at any distance, which are not measured."""
        difference = np.abs(self.raising - self.lowering).max(axis=1)
        return (difference > _ROUNDING * self.on_own_site[1].max(axis=1)) & (not self.xxz.is_even)

    def bragg_weight(self, mean_spin: Floats) -> Floats:
        """What the mean Sz on each site of the cell adds to the weight at each q."""
        amplitudes = np.tile(mean_spin, self.xxz.cluster.n_cells) @ self.on_Sz
        return np.asarray((amplitudes**2).reshape(self.plan.n_q, -1).sum(axis=1))

    def along_axis(self, frames: NDArray[np.float32]) -> Floats:
        """The sum over some films of the columns from CHI on, and then of Sz on the cell's sites,
        all in one flat array."""
        plan, n_films = self.plan, len(frames)
        flat = (frames.reshape(-1, plan.n_sites) @ self.on_Sz).view(np.complex64)
        amplitudes = flat.reshape(n_films, plan.film_rows, plan.n_q, flat.shape[1] // plan.n_q)
        now, mean = amplitudes[:, : plan.n_frames], amplitudes[:, -1:]

        def overlap(first: Complexes, second: Complexes) -> Floats:
            """Summed over the films and operators, (time, q)."""
            product = first.view(np.float32) * second.view(np.float32)
            return np.asarray(product.sum(axis=0).sum(axis=-1, dtype=float))

        spectrum = fft.fft(now, axis=1)
        own = fft.ifft(overlap(spectrum, spectrum), axis=0).real[plan.own_lags] / plan.n_frames
        starts = range(plan.n_frames, plan.film_rows - 1, plan.n_frames)
        asked = [overlap(now, amplitudes[:, n : n + plan.n_frames]).mean(axis=0) for n in starts]
        columns = np.vstack([plan.beta * overlap(mean, mean), *asked, own]).T
        mean_spin = frames[:, -1].reshape(n_films, -1, plan.per_cell).mean(axis=1, dtype=float)
        return np.append(columns, mean_spin.sum(axis=0))

    def sample(self, tallies: Tallies, along_axis: Floats, n_sweeps: int, n_loops: int) -> Sample:
        """`along_axis` is the mean over the bin's films."""
        plan, n_cells = self.plan, self.xxz.cluster.n_cells
        heads = tallies.heads * plan.per_cell / (n_sweeps * n_loops)
        P, integral = heads[..., :-2].cumsum(axis=-1), plan.beta * heads[..., -1]
        forwards, backwards = np.searchsorted(self.head_lags, [plan.lags, 1 - plan.lags])

        def transformed(kernel: Floats, lags: NDArray[np.intp]) -> Floats:
            columns = np.dstack([integral, P[..., lags]])
            return kernel @ columns.reshape(-1, columns.shape[-1])

        across = transformed(self.raising, forwards) + transformed(self.lowering, backwards)

        first, energy, tilt, start = np.zeros((2, plan.n_q)), 0.0, 0.0, 0
        for b, bond in enumerate(self.xxz.bonds):
            counts = tallies.vertices[start : start + SLOTS * bond.diagonal.size].reshape(-1, SLOTS)
            start += counts.size
            levels = counts[:, 0].reshape(bond.diagonal.shape) / counts[:, 0].sum()
            hop_energy = -counts[:, 1:].sum() / (plan.beta * n_sweeps * n_cells)
            energy += (hop_energy + (levels * bond.diagonal).sum()) / plan.per_cell
            tilt += bond.Jz * (bond.m[0] @ levels @ bond.m[1]) - hop_energy / 2
            if bond.hopping > _WEAK_HOPPING * abs(bond.Jz):
                exchange = -hop_energy / bond.hopping
            else:
                exchange = P[*bond.ends[0], 0] if bond.Jz else 0.0
            first += self._first_moments(b, bond, _BondMeans(levels, exchange))

        along = along_axis[: -plan.per_cell].reshape(plan.n_q, -1)
        return Sample(
            along=np.column_stack([first[0], along]),
            across=np.column_stack([first[1], across]),
            energy=energy,
            mean_spin=along_axis[-plan.per_cell :],
            tilt=tilt,
        )

    def _first_moments(self, index: int, bond: Bond, means: _BondMeans) -> Floats:
        """What one bond adds along the axis and across it, (2, n_q). With t its hopping,

        <[Sz_i, [H, Sz_i]]> = -<[Sz_i, [H, Sz_j]]> = t <S+_i S-_j>
        <[S-_i, [H, S+_i]]> = t <S+_i S-_j> - 2 Jz <Sz_i Sz_j> + <[S-_i, [f_i, S+_i]]>
        <[S-_i, [H, S+_j]]> = Jz <S+_i S-_j> - 2 t <Sz_i Sz_j>
        """
        zz, kinetic = bond.m[0] @ means.levels @ bond.m[1], bond.hopping * means.exchange
        along = -kinetic * self.on_bond[0, :, index]
        across = 2 * (bond.Jz * means.exchange - 2 * bond.hopping * zz) * self.on_bond[1, :, index]
        for end, site in enumerate(bond.ends[0] % self.plan.per_cell):
            populations, own = means.levels.sum(axis=1 - end), bond.own[end]
            ladder = ladder_squared(np.arange(len(own) - 1), len(own))
            single_ion = -np.diff(populations) @ (np.diff(own) * ladder)
            along += kinetic / 2 * self.on_own_site[0, :, site]
            across += (kinetic - 2 * bond.Jz * zz + single_ion) * self.on_own_site[1, :, site]
        return np.array([along, across])


def _coefficients(problem: Problem, xxz: XXZ) -> tuple[Complexes, Complexes, Complexes]:
    """Of Sz, S+ and S-, each (q, operator, site). With full rotational symmetry,
    Sy = (S+ - S-) / 2i is measured as well as Sz."""
    none = np.zeros((len(problem.q), 1, problem.cluster.n_sites), complex)
    found: dict[int, Complexes] = {0: none, 1: none, -1: none}
    for charge, probe in problem.probe.channels(xxz.conserved):
        weights = Probe(probe.weights.sum(axis=-1, keepdims=True))  # only one of three is not zero
        found[charge] = weights.on_cluster(problem.cluster, problem.q)[..., 0]
    if xxz.conserved.group == "SU(2)":
        return found[0], 0.5j * found[0], -0.5j * found[0]
    return found[0], found[1], found[-1]
