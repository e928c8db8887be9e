"""Markov chains that draw replicas from exp(-beta H[kappa n])."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from classical.dynamics.kernels import heat_bath
from classical.dynamics.kernels.langevin import langevin
from classical.dynamics.system.replicas import Replicas
from classical.dynamics.system.tables import System
from spinmodel.arrays import Complexes, Floats
from spinmodel.simd.lanes import LANES, lane_array

_HOT_BETA = 0.5  # annealing starts at twice the model's energy scale


@dataclass(frozen=True)
class Tuning:
    """The heat bath's effort: Jacobi sweeps per update, and over-relaxations per sweep."""

    jacobi_sweeps: int = 0
    reflections: int = 0


class Sampler(ABC):
    """Sweeps at the inverse temperature `beta`, with random numbers from `rng`."""

    SLOW_COOLING = 0  # the least sweeps over which an ordered magnet is cooled by default

    def __init__(
        self, system: System, kappa: Floats, beta: float, tuning: Tuning, rng: np.random.Generator
    ) -> None:
        self.system, self.kappa, self.beta, self.rng = system, kappa, beta, rng
        self._lengths = kappa * system.quanta

    @abstractmethod
    def _run(self, replicas: Replicas, betas: Floats) -> None:
        """One sweep per row of `betas` (n_sweeps, n_unit_kinds), which include kappa w."""

    def sweep(self, replicas: Replicas, sweeps: int) -> None:
        if self.beta == 0:
            replicas.randomise(self.rng)
        else:
            self._run(replicas, (self.beta * self._lengths)[None].repeat(sweeps, axis=0))

    def thermalise(self, replicas: Replicas, sweeps: int, start: Complexes | None = None) -> None:
        """Cool hot replicas over `sweeps` sweeps, then hold the temperature for as many.

        Replicas that are given the cold states `start` have that temperature throughout.
        """
        if start is not None:
            replicas.states = start
            self.sweep(replicas, 2 * sweeps)
        elif self.beta > 0:
            ramp = np.geomspace(min(self.beta, _HOT_BETA), self.beta, sweeps)
            self._run(replicas, ramp[:, None] * self._lengths)
            self.sweep(replicas, sweeps)

    def acceptance(self) -> float:
        """The share of the updates so far that were accepted."""
        return 1.0

    def worst_acceptance(self) -> float:
        """That share for the replica with the least."""
        return 1.0


class HeatBath(Sampler):
    """The default: see `kernels.heat_bath`."""

    SLOW_COOLING = 256  # about as costly as a batch's trajectories

    def __init__(
        self, system: System, kappa: Floats, beta: float, tuning: Tuning, rng: np.random.Generator
    ) -> None:
        super().__init__(system, kappa, beta, tuning, rng)
        self._couplings, self._monomials = system.couplings(kappa), system.higher.table(kappa)
        self._jacobi_sweeps, self._updates = tuning.jacobi_sweeps, 0
        moves = [heat_bath.REDRAW] + [heat_bath.REFLECT] * tuning.reflections
        if system.anisotropic or system.eigenbases.nonlinear:
            moves.append(heat_bath.WALK)
        self._moves = np.array(moves)
        N = max(unit.levels for unit in system.units)
        self._work = heat_bath.Workspace(
            h=lane_array(N * N, 2),
            turns=lane_array(N * (N - 1) * tuning.jacobi_sweeps, 2),
            c=lane_array(N, 2),
            trial=lane_array(N, 2),
            populations=lane_array(N),
            random=rng.integers(1, 2**32, (4, LANES), dtype=np.uint32),
            accepted=lane_array(1),
        )

    def _run(self, replicas: Replicas, betas: Floats) -> None:
        heat_bath.sweep(
            layout=self.system.layout,
            couplings=self._couplings,
            monomials=self._monomials,
            bases=self.system.eigenbases,
            jacobi_sweeps=self._jacobi_sweeps,
            betas=betas,
            moves=self._moves,
            z=replicas.z,
            moments=replicas.moments(self._monomials),
            work=self._work,
        )
        self._updates += len(betas) * self.system.n_units

    def acceptance(self) -> float:
        return float(self._work.accepted.mean()) / self._updates if self._updates else 1.0

    def worst_acceptance(self) -> float:
        return float(self._work.accepted.min()) / self._updates if self._updates else 1.0


class Langevin(Sampler):
    """The paper's: see `kernels.langevin`. A sweep is a fixed number of steps."""

    DAMPING = 0.4
    STEPS_PER_SWEEP = 100
    # Heun's bias is of first order in the step. This share of the fastest rate keeps it near 1%.
    STEP = 0.03

    def __init__(
        self, system: System, kappa: Floats, beta: float, tuning: Tuning, rng: np.random.Generator
    ) -> None:
        super().__init__(system, kappa, beta, tuning, rng)
        self._operators, self._rate = system.operators(kappa), system.fastest_rate(kappa)

    def _run(self, replicas: Replicas, betas: Floats) -> None:
        cluster, states = self.system.cluster, replicas.states
        levels = self.system.layout.levels
        for row in betas:
            kT = np.tile(np.repeat(1 / row, levels), cluster.n_cells)
            dt = self.STEP / (self._rate + 2 * self.DAMPING * (levels / row).max())
            langevin(
                ops=self._operators,
                kT=kT,
                damping=self.DAMPING,
                dt=dt,
                steps=self.STEPS_PER_SWEEP,
                states=states,
                rng=self.rng,
            )
        replicas.states = states


SAMPLERS: dict[str, type[Sampler]] = {"heat-bath": HeatBath, "langevin": Langevin}
