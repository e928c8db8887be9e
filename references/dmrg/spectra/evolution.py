"""The spectrum from C(t) = <0| S_q^+ exp(-i (H - E_0) t) |ket>, by a Fourier transform."""

import math
from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from references.dmrg.chain import Chain
from references.dmrg.spectra.excitations import Excitation, Poles, Response
from references.dmrg.tensors.mps import Canonical, Tensor, canonical, overlap

if TYPE_CHECKING:
    from references.dmrg.spectra.tenpy_run import TenpyRun
    from references.dmrg.spectra.trotter import EvolvingState

_CUTOFF = 1e-9
_TAPERED_SHARE = 0.2
_FEWEST_TAPERED_STEPS = 20
_VACUUM_STEPS = 8


class Schedule(NamedTuple):
    """The time step and the last time, in the chain's units, and the limits of truncation."""

    dt: float
    duration: float
    bond_dimension: int
    cutoff: float = _CUTOFF
    by_tenpy: bool = False

    def roughened(self) -> "Schedule":
        """A cheaper run, in which each source of error is two or more times as large."""
        return Schedule(
            1.2 * self.dt,
            0.9 * self.duration,
            round(0.7 * self.bond_dimension),
            4 * self.cutoff,
            self.by_tenpy,
        )

    def run(self, chain: Chain, start: Canonical, dt: float) -> "EvolvingState | TenpyRun":
        # numba and TeNPy are slow to import.
        if not self.by_tenpy:
            from references.dmrg.spectra.trotter import EvolvingState

            return EvolvingState(chain, start, dt, self.bond_dimension)
        from references.dmrg.spectra.tenpy_run import TenpyRun

        return TenpyRun(chain, start, dt, self.bond_dimension)


def evolution_response(
    excitation: Excitation, eta: float, schedule: Schedule, progress: Callable[[float], None]
) -> Response:
    """The spectrum on `schedule`, and on a rougher one."""
    rough = _evolve(excitation, eta, schedule.roughened(), lambda done: progress(0.3 * done))
    fine = _evolve(excitation, eta, schedule, lambda done: progress(0.3 + 0.7 * done))
    return fine._replace(rough=rough.poles)


def _evolve(
    excitation: Excitation, eta: float, schedule: Schedule, progress: Callable[[float], None]
) -> Response:
    wanted = schedule.duration / schedule.dt
    tapered = max(round(_TAPERED_SHARE * wanted), _FEWEST_TAPERED_STEPS)
    steps = math.ceil((1 - _TAPERED_SHARE) * wanted) + tapered
    start = canonical(excitation.ket, schedule.bond_dimension, schedule.cutoff)
    shift = -excitation.chain.zeeman * excitation.charge
    directions = (1,) if excitation.one_sided else (1, -1)
    series, runs = [], []
    for k, direction in enumerate(directions):
        dt = direction * schedule.dt
        # The steps leave out a conserved field.
        phase = np.exp(-1j * shift * dt) / _vacuum_phase(excitation, dt, schedule)
        run = schedule.run(excitation.chain, start, dt)
        values = [excitation.read(run.state)]
        for step in range(1, steps):
            # An error made at the time t reaches the spectrum damped by exp(-eta t), and has less
            # time left to grow.
            slack = math.exp(min(1.5 * eta * schedule.dt * step, 10.0))
            run.advance(slack * schedule.cutoff)
            values.append(excitation.read(run.state) * phase**step)
            progress((k + step / steps) / len(directions))
        series.append(np.transpose(values) if direction > 0 else np.transpose(values).conj())
        runs.append(run)
    # No energy lies below 0, nor further below the Zeeman shift than the other terms reach.
    # The margin holds what the taper spreads beyond that.
    margin = max(0.4, 12 / tapered) / schedule.dt
    lowest = max(0.0, shift - (1 - abs(excitation.chain.zeeman))) - margin
    poles = fourier_poles(start.norm * np.mean(series, axis=0), schedule.dt, lowest, tapered)
    largest = max(run.bond_dimension for run in runs)
    return Response(poles, poles, largest, max(run.discarded for run in runs))


def _vacuum_phase(excitation: Excitation, dt: float, schedule: Schedule) -> complex:
    """The phase that the ground state gains in a step: exp(-i E_0 dt) and its Trotter error."""
    start = canonical(excitation.ground, schedule.bond_dimension, schedule.cutoff)
    run, amplitudes = schedule.run(excitation.chain, start, dt), []
    for _ in range(_VACUUM_STEPS):
        run.advance(schedule.cutoff)
        amplitudes.append(overlap(excitation.ground, run.state))
    mean = np.vdot(amplitudes[:-1], amplitudes[1:])
    return complex(mean / abs(mean))


def fourier_poles(correlation: Tensor, dt: float, lowest: float, tapered: int) -> Poles:
    """Poles in [lowest, lowest + 2 pi / dt) with sum_n weight_n exp(-i energy_n t) = C(t).

    `correlation` (n_q, n_t) is C at t = 0, dt, ..., and C(-t) is its conjugate. Its last
    `tapered` steps fade out. Broadening these poles, unlike summing exp(i w t - eta t) C(t), makes
    no periodic images.
    """
    count = correlation.shape[1]
    remaining = (count - np.arange(count)) / tapered
    window = np.sin(np.pi / 2 * remaining.clip(max=1)) ** 2
    signal = correlation * window * np.exp(1j * lowest * dt * np.arange(count))
    size = 3 * count
    weight = np.fft.irfft(signal, size, axis=1)
    return Poles(lowest + 2 * np.pi / dt * np.arange(size) / size, weight)
