"""Energy-conserving dynamics of a block of replicas."""

from abc import ABC, abstractmethod
from collections.abc import Iterator

from classical.dynamics.kernels import split_midpoint, splitting
from classical.dynamics.kernels.midpoint import midpoint
from classical.dynamics.system.replicas import Replicas
from classical.dynamics.system.tables import System
from spinmodel import Refusal
from spinmodel.arrays import Floats
from spinmodel.simd.lanes import LANES, lane_array

_CHUNK_BYTES = 2**21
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


class Splitting(Integrator):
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

    def advance(self, replicas: Replicas, steps: int, frames: Floats) -> None:
        splitting.record_dipoles(self._step, steps, replicas.z, frames)

    def add_infidelity(
        self, replicas: Replicas, steps: int, origin: Replicas, quadrature: Floats, total: Floats
    ) -> None:
        """total[kind] += sum_n quadrature[n] (1 - |<origin|Z>|^2), with Z after (n + 1) `steps`."""
        splitting.sum_infidelity(self._step, steps, replicas.z, origin.z, quadrature, total)


class SplitMidpoint(Integrator):
    """The default for a system with higher terms: see `kernels.split_midpoint`."""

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

    def advance(self, replicas: Replicas, steps: int, frames: Floats) -> None:
        for frame in frames:
            if not split_midpoint.advance(self._step, steps, replicas.z, frame):
                raise Refusal(_NOT_CONVERGED)

    def add_infidelity(
        self, replicas: Replicas, steps: int, origin: Replicas, quadrature: Floats, total: Floats
    ) -> None:
        """As `Splitting.add_infidelity`."""
        frame = lane_array(1, 3 * self.system.cluster.n_sites)
        for weight in quadrature:
            self.advance(replicas, steps, frame)
            split_midpoint.sum_infidelity(self.system.layout, origin.z, replicas.z, weight, total)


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


def default_integrator(system: System) -> type[Splitting] | type[SplitMidpoint]:
    return SplitMidpoint if system.higher else Splitting
