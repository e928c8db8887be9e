"""Energy-conserving dynamics of a block of replicas."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator

import numpy as np

from classical.dynamics.kernels import quadrupolar, split_midpoint, splitting
from classical.dynamics.kernels.midpoint import midpoint
from classical.dynamics.kernels.state import Records
from classical.dynamics.system.replicas import Replicas
from classical.dynamics.system.tables import System
from spinmodel import Refusal
from spinmodel.arrays import Floats
from spinmodel.simd.lanes import LANES, lane_array

_CHUNK_BYTES = 2**21
_NO_LANES, _NO_FRAMES = lane_array(0), lane_array(0, 0)
_ROUNDING = 2.0**-24  # of single precision
_WIDEST_TURN = 6  # radians; a longer series of exp(-i h t) loses digits
_NOT_CONVERGED = "the implicit midpoint rule does not converge; choose a smaller dt"


class Integrator(ABC):
    """Steps of length `dt` under H[kappa n]."""

    def __init__(self, system: System, kappa: Floats, dt: float) -> None:
        self.system, self.dt = system, dt

    @staticmethod
    @abstractmethod
    def longest_step(system: System, kappa: Floats) -> float:
        """A step up to which the method is stable."""

    @abstractmethod
    def advance(self, replicas: Replicas, steps: int, frames: Floats) -> None:
        """Fill each of `frames` (n_frames, 3 n_sites, LANES) with <S> `steps` steps later."""

    def trajectory(self, replicas: Replicas, steps: int, n_frames: int) -> Iterator[Floats]:
        """The frames in chunks (n, n_sites, 3, LANES), each of which overwrites the last."""
        n_sites = self.system.cluster.n_sites
        length = min(n_frames, 1 + _CHUNK_BYTES // (12 * n_sites * LANES))
        buffer = lane_array(length, 3 * n_sites)
        for done in range(0, n_frames, length):
            chunk = buffer[: n_frames - done]
            self.advance(replicas, steps, chunk)
            yield chunk.reshape(len(chunk), n_sites, 3, LANES)


class VectorIntegrator(Integrator):
    """One that moves all the replicas at once, in single precision."""

    @abstractmethod
    def _record(self, z: Floats, steps: int, records: Records) -> None:
        """Take `steps` steps for each frame."""

    def advance(self, replicas: Replicas, steps: int, frames: Floats) -> None:
        z = replicas.z
        self._record(z, steps, Records(len(frames), frames, z, np.zeros(0), _NO_LANES))

    def add_infidelity(
        self, replicas: Replicas, steps: int, origin: Replicas, quadrature: Floats, total: Floats
    ) -> None:
        """total[kind] += sum_n quadrature[n] (1 - |<origin|Z>|^2), with Z after (n + 1) `steps`."""
        records = Records(len(quadrature), _NO_FRAMES, origin.z, quadrature, total)
        self._record(replicas.z, steps, records)


class Splitting(VectorIntegrator):
    """The default: see `kernels.splitting`."""

    def __init__(self, system: System, kappa: Floats, dt: float) -> None:
        super().__init__(system, kappa, dt)
        self._step = splitting.Step(
            layout=system.layout,
            couplings=system.couplings(kappa),
            program=system.program,
            half=system.propagators(dt / 2),
            whole=system.propagators(dt),
            dt=dt,
            dipoles=lane_array(3 * system.cluster.n_sites),
            slots=lane_array(2 * int(system.program.slot.max()) + 2, 2),
            scratch=lane_array(system.layout.levels.max(), 2),
        )

    @staticmethod
    def longest_step(system: System, kappa: Floats) -> float:
        # Splitting resonates when a unit turns by pi per step, and `cos_and_sinc` needs |B| dt ~ 1.
        return 1.2 / max(system.bandwidth, system.strongest_field(kappa), 0.5)

    def _record(self, z: Floats, steps: int, records: Records) -> None:
        splitting.advance(self._step, steps, z, records)


class Quadrupolar(VectorIntegrator):
    """The default for SU(N) units with biquadratic bonds: see `kernels.quadrupolar`."""

    def __init__(self, system: System, kappa: Floats, dt: float) -> None:
        super().__init__(system, kappa, dt)
        program, generators = system.unit_moves
        turn = system.coupling_rate(kappa) * abs(dt) * 2 / 3
        if turn > _WIDEST_TURN:
            raise Refusal("a step turns a unit by several radians; choose a smaller dt")
        self._step = quadrupolar.Step(
            layout=system.layout,
            couplings=system.couplings(kappa),
            monomials=system.higher.table(kappa),
            generators=generators,
            program=program,
            half=system.propagators(dt / 2),
            whole=system.propagators(dt),
            dt=dt,
            orders=(_taylor_order(turn / 2), _taylor_order(turn)),
            moments=lane_array(system.higher.moments.size),
            fields=lane_array(quadrupolar.MOMENTS * system.layout.n_members.max()),
            entries=lane_array(len(generators.column), 2),
            scratch=lane_array(2 * system.layout.levels.max(), 2),
        )

    @staticmethod
    def longest_step(system: System, kappa: Floats) -> float:
        return 1.2 / max(system.bandwidth, system.coupling_rate(kappa) / 2, 0.5)

    def _record(self, z: Floats, steps: int, records: Records) -> None:
        quadrupolar.advance(self._step, steps, z, records)


class SplitMidpoint(VectorIntegrator):
    """The default for dipoles with higher terms: see `kernels.split_midpoint`."""

    def __init__(self, system: System, kappa: Floats, dt: float) -> None:
        super().__init__(system, kappa, dt)
        self._step = split_midpoint.Step(
            layout=system.layout,
            couplings=system.couplings(kappa),
            monomials=system.higher.table(kappa),
            half=system.propagators(dt / 2),
            dt=dt,
            moments=lane_array(system.higher.moments.size),
            middle=lane_array(system.n_rows, 2),
            scratch=lane_array(system.layout.levels.max(), 2),
            change=lane_array(1),
        )

    @staticmethod
    def longest_step(system: System, kappa: Floats) -> float:
        # An iteration shrinks the error by about dt times the couplings' rate, over two.
        return 1 / max(system.bandwidth / 1.2, system.coupling_rate(kappa), 0.5)

    def _record(self, z: Floats, steps: int, records: Records) -> None:
        if not split_midpoint.advance(self._step, steps, z, records):
            raise Refusal(_NOT_CONVERGED)


class Midpoint(Integrator):
    """The paper's implicit midpoint rule: see `kernels.midpoint`."""

    def __init__(self, system: System, kappa: Floats, dt: float) -> None:
        super().__init__(system, kappa, dt)
        self._operators = system.operators(kappa)

    @staticmethod
    def longest_step(system: System, kappa: Floats) -> float:
        return 0.4 / system.fastest_rate(kappa)

    def advance(self, replicas: Replicas, steps: int, frames: Floats) -> None:
        states = replicas.states
        if not midpoint(self._operators, self.dt, steps, states, frames):
            raise Refusal(_NOT_CONVERGED)
        replicas.states = states


def default_integrator(system: System) -> type[VectorIntegrator]:
    if system.higher.has_quadrupoles:
        return Quadrupolar
    return SplitMidpoint if system.higher else Splitting


def _taylor_order(x: float) -> int:
    """The order at which the series of exp(i x) is exact in single precision."""
    order = 2
    while x ** (order + 1) / math.factorial(order + 1) > _ROUNDING:
        order += 1
    return order
