"""A trap that every cooled replica shares: a phase that has outlived a first-order transition.

Replicas that start in the classical ground state show it, because their energy stays lower. But
they may be the metastable ones, overheated. The free energy F = E - kT S decides. If a unit's
state Z wanders with the mean density matrix rho, then S is about the sum over units of ln det rho,
plus a constant. For a harmonic unit that is the sum of ln(kT / w) over its modes.
"""

import enum

import numpy as np

from classical.dynamics.sampling.equilibration import Equilibration, readings
from classical.dynamics.sampling.ground_states import GroundStates
from classical.dynamics.sampling.samplers import Sampler, Tuning
from classical.dynamics.system.replicas import Replicas
from classical.dynamics.system.tables import System
from spinmodel.arrays import Floats
from spinmodel.simd.lanes import LANES

_CLEARLY_HOT = 0.8  # the bound on the spread is only rough for terms above the second rank
_LONGEST_WINDOW, _WINDOWS = 256, 4
# In thermal standard deviations. Noise separates the means of two sets of replicas by under 0.15.
_MARGIN = 0.75
_ROUNDING = 1e-6  # relative, of an energy in single precision
# For each mode. The formula for S is out by 0.3 to 0.4 for a free unit, and leaves out about as
# much for the correlations between units.
_ENTROPY_DOUBT = 0.5
_SNAPSHOTS_PER_LEVEL, _MOST_CELLS = 16, 16  # for rho


class Stable(enum.Enum):
    """Which replicas are in the stable phase."""

    COOLED = enum.auto()
    WARMED = enum.auto()
    UNDECIDED = enum.auto()


def has_one_phase(system: System, kappa: Floats, beta: float) -> bool:
    """Whether it is too hot for any transition, of the first order or the second.

    Let the couplings spread a unit's energies over at most W. Whatever its own terms are, its
    response to its neighbours is then at most that of an Ising spin, whose mean field orders at
    kT = W / 2.
    """
    spread = (kappa * system.quanta).max() * system.coupling_rate(kappa)
    return bool(beta * spread / 2 < _CLEARLY_HOT)


def stable_phase(
    sampler: Sampler, cooled: Replicas, ground: GroundStates, equilibration: Equilibration
) -> Stable:
    """Compare the `cooled` replicas with others that `sampler` warms from the `ground` states."""
    cooled, warmed = cooled.copy(), cooled.copy()
    warmed.states = ground.surveyed(sampler.rng)
    window = min(equilibration.burn_in, _LONGEST_WINDOW)
    sampler.sweep(warmed, window)
    for _ in range(_WINDOWS):
        high, low = readings(sampler, cooled, window)[0], readings(sampler, warmed, window)[0]
        excess = high.mean() - low.mean()
        thermal = np.median(np.hstack([high, low]).std(axis=0, ddof=1))
        if excess <= _MARGIN * thermal + _ROUNDING * abs(low.mean()):
            return Stable.COOLED

    # With no over-relaxation, which would turn the order as a whole.
    system, tuning = sampler.system, Tuning(equilibration.tuning.jacobi_sweeps)
    plain = type(sampler)(system, sampler.kappa, sampler.beta, tuning, sampler.rng)
    entropy_excess = _entropy(plain, cooled) - _entropy(plain, warmed)
    free_energy_excess = sampler.beta * excess - entropy_excess  # over kT
    doubt = _ENTROPY_DOUBT * (system.n_rows - system.n_units)
    if free_energy_excess < -doubt:
        return Stable.COOLED
    if free_energy_excess > doubt and not ground.is_degenerate:
        return Stable.WARMED
    return Stable.UNDECIDED


def _entropy(sampler: Sampler, replicas: Replicas) -> float:
    """The sum of ln det rho over the cluster's units, from some of its cells."""
    n_cells = replicas.system.cluster.n_cells
    levels = [unit.levels for unit in replicas.system.units]
    watched = np.linspace(0, n_cells - 1, min(n_cells, _MOST_CELLS)).astype(int)
    count = _SNAPSHOTS_PER_LEVEL * max(levels)
    sums = [np.zeros((LANES, len(watched), N, N), complex) for N in levels]
    for _ in range(count):
        sampler.sweep(replicas, 2)
        cells = replicas.states.reshape(LANES, n_cells, -1)[:, watched]
        for total, Z in zip(sums, np.split(cells, np.cumsum(levels)[:-1], axis=2), strict=True):
            total += Z[..., :, None] * Z[..., None, :].conj()
    populations = [np.linalg.eigvalsh(total / count) for total in sums]
    # A unit that never moved has populations of 0, to within the rounding of its amplitudes.
    per_cell = sum(np.log(p.clip(_ROUNDING**2)).sum(axis=2).mean() for p in populations)
    return float(n_cells * per_cell)
