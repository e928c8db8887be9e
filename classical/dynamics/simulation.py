"""One temperature: a pilot that settles every setting, then independent batches of replicas."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from classical.dynamics import bragg, sum_rule
from classical.dynamics.correlation import Periodogram, SpatialTransform, quantum_factor
from classical.dynamics.motion import timing
from classical.dynamics.motion.integrators import Integrator, Midpoint, default_integrator
from classical.dynamics.options import DynamicsOptions
from classical.dynamics.sampling.equilibration import equilibrate, token_equilibration
from classical.dynamics.sampling.samplers import SAMPLERS, Sampler
from classical.dynamics.sampling.traps import count_trapped
from classical.dynamics.system.replicas import Replicas
from classical.dynamics.system.tables import System
from spinmodel.arrays import Floats
from spinmodel.measurement.lines import mean_and_error
from spinmodel.simd.lanes import LANES

MOST_BATCHES = 32
# Batches differ in kappa by its noise, which so enters the error bars. At this relative scatter
# it broadens the sharpest lines by under 0.5% of their height.
_KAPPA_SCATTER = 0.006
_MOST_KAPPA_ROUNDS = 512
# A unit whose sum rule is exceeded at kappa = 1 by this many of the pilot's standard errors is held
# there in every batch. Closer than that, each batch decides, and the bound can raise their mean by
# at most 0.4 of their scatter.
_CLEARLY = 2
_LEAST_SNAPSHOTS = 256  # enough to tell a rigid order parameter from Gaussian fluctuations
_PILOT, _TRIALS = 0, 1  # random streams that no seed changes


@dataclass(frozen=True)
class Batch:
    """`weights` are (groups, n_q, n_lines), `kappa` is (n_units,) and `sum_rule` (n_units, LANES).

    `trapped` counts the replicas that stay apart from the rest.
    """

    energy: Floats
    weights: Floats
    kappa: Floats
    sum_rule: Floats
    mean_energy: float
    energy_drift: float
    trapped: int
    order: bragg.OrderRecord


class Simulation:
    """The settings for one classical inverse temperature `beta`, and the batches run with them.

    The self-consistent recipe samples H[kappa n]; the paper's samples H[n] and rescales afterwards.
    """

    def __init__(
        self, system: System, options: DynamicsOptions, beta: float, eta: float, consistent: bool
    ) -> None:
        self.system, self.options, self.beta, self.consistent = system, options, beta, consistent
        self.integrator: type[Integrator] = (
            Midpoint if options.integrator == "midpoint" else default_integrator(system)
        )
        blocks = math.ceil(options.samples / LANES)
        self.rounds = math.ceil(blocks / MOST_BATCHES)
        self.batches = math.ceil(blocks / self.rounds)
        # Few batches are split into groups of lanes, so that there are enough for an error bar.
        self.groups = min(LANES, 2 ** int(math.log2(MOST_BATCHES / self.batches)))
        self.duration = timing.default_duration(eta)
        if options.duration is not None:
            self.duration = options.duration * system.scale

        given = options.kappa and np.resize(options.kappa, len(system.units))
        self.kappa = sum_rule.first_guess(system, beta) if given is None else np.array(given)
        self.slopes: Floats | None = None
        self.held = np.zeros(len(system.units), bool)  # at kappa = 1, in every batch
        self.kappa_rounds = 1
        replicas = self._prepare(eta)
        if given is None and beta > 0:
            guess = self.kappa
            self._search_kappa(replicas)
            if np.abs(np.log(self.kappa / guess)).max() > 0.05:
                replicas = self._prepare(eta)
        self.thermalisation = options.thermalisation or self._default_thermalisation()
        self.timing = timing.choose_timing(
            self.integrator,
            replicas,
            self.kappa,
            beta,
            eta=eta,
            duration=self.duration,
            dt=options.dt and options.dt * system.scale,
        )

    def _default_thermalisation(self) -> int:
        """An ordered magnet is cooled slowly, against defects too rare for the pilot to see."""
        slow = SAMPLERS[self.options.sampler].SLOW_COOLING if self.equilibration.ordered else 0
        return max(self.equilibration.burn_in, slow)

    def _sampled_kappa(self, kappa: Floats) -> Floats:
        return kappa if self.consistent else np.ones_like(kappa)

    def _sampler(self, kappa: Floats, rng: np.random.Generator) -> Sampler:
        method, tuning = SAMPLERS[self.options.sampler], self.equilibration.tuning
        return method(self.system, self._sampled_kappa(kappa), self.beta, tuning, rng)

    def _prepare(self, eta: float) -> Replicas:
        """Tune the sampler and the sum rule's step at the current kappa."""
        method, rng = SAMPLERS[self.options.sampler], np.random.default_rng(_PILOT)
        kappa = self._sampled_kappa(self.kappa)
        pilot = equilibrate if self.options.pilot else token_equilibration
        self.equilibration, replicas = pilot(self.system, method, kappa, self.beta, rng)
        dt = timing.choose_step(default_integrator(self.system), replicas, self.kappa, eta)
        quenched = not self.consistent
        self.rule = sum_rule.SumRule(self.system, self.beta, dt, self.duration, quenched)
        return replicas

    def _change_kappa(self, kappa: Floats, replicas: Replicas, rng: np.random.Generator) -> Sampler:
        sampler = self._sampler(kappa, rng)
        if self.consistent:
            sampler.sweep(replicas, 2 * self.equilibration.gap)
        return sampler

    def _search_kappa(self, pilot: Replicas) -> None:
        def ratios(kappa: Floats, rounds: int) -> Floats:
            replicas = pilot.copy()
            sampler = self._change_kappa(kappa, replicas, np.random.default_rng(_TRIALS))
            return self.rule.measure(kappa, sampler, replicas, self.equilibration.gap, rounds)

        def rounds_needed(noise: float, scatter: float) -> int:
            most = _MOST_KAPPA_ROUNDS if self.options.pilot else 1
            return min(most, math.ceil((noise / scatter) ** 2 / LANES + 1e-9))

        first = ratios(self.kappa, 2)
        self.held = self._held_units(first, lambda kappa: ratios(kappa, 2))
        if self.held.all():
            self.kappa = np.ones_like(self.kappa)
            return
        noise = float((first.std(axis=1) / first.mean(axis=1))[~self.held].max())
        rounds = rounds_needed(noise / 2, _KAPPA_SCATTER)
        self.kappa, self.slopes = sum_rule.solve(
            lambda kappa: ratios(kappa, rounds).mean(axis=1), np.where(self.held, 1, self.kappa)
        )
        self.held = self.kappa == 1
        if self.held.any():
            self.held &= _clearly_exceeded(ratios(self.kappa, rounds))
        if self.held.all():
            self.slopes = None
            return
        free = np.ix_(~self.held, ~self.held)
        noise /= np.linalg.svd(self.slopes[free], compute_uv=False).min()
        self.kappa_rounds = rounds_needed(noise, _KAPPA_SCATTER / max(1, self.rounds / 4) ** 0.25)

    def _held_units(self, first: Floats, ratios: Callable[[Floats], Floats]) -> NDArray[np.bool_]:
        """The units that a first look, with the `first` ratios at the guess, finds held at 1."""
        # The ratio rises at most about as kappa^2.
        suspects = first.mean(axis=1) > self.kappa**2
        if not suspects.any():
            return suspects
        return suspects & _clearly_exceeded(ratios(np.where(suspects, 1, self.kappa)))

    def _own_kappa(self, slopes: Floats, sampler: Sampler, replicas: Replicas) -> Floats:
        """A batch's Newton step from the pilot's kappa, for the units that are not held."""
        gap, free = self.equilibration.gap, ~self.held
        ratio = self.rule.measure(self.kappa, sampler, replicas, gap, self.kappa_rounds).mean(
            axis=1
        )
        x = np.log(self.kappa)
        x[free] += sum_rule.newton_move(slopes[np.ix_(free, free)], np.log(ratio[free]), x[free])
        return np.exp(x)

    def _inspect(
        self, kappa: Floats, replicas: Replicas, meter: bragg.OrderMeter, rng: np.random.Generator
    ) -> tuple[int, Floats]:
        """The number of trapped replicas and snapshots of their order, from a run on a copy."""
        replicas, sampler = replicas.copy(), self._sampler(kappa, rng)
        lengths = (kappa * self.system.quanta)[self.system.site_kinds]
        snapshots = [meter(replicas, lengths)]
        while len(snapshots) * self.batches * LANES < _LEAST_SNAPSHOTS:
            sampler.sweep(replicas, self.equilibration.gap)
            snapshots.append(meter(replicas, lengths))
        trapped = 0
        # A pilot that did not converge has its own warning.
        if self.equilibration.ordered and self.equilibration.converged:
            trapped = count_trapped(sampler, replicas, self.equilibration.burn_in)
        return trapped, np.hstack(snapshots)

    def run_batch(
        self, transform: SpatialTransform, meter: bragg.OrderMeter, rng: np.random.Generator
    ) -> Batch:
        """Thermalise fresh replicas, settle their own kappa, and measure their trajectories."""
        system, gap, plan = self.system, self.equilibration.gap, self.timing
        replicas, kappa = Replicas(system, rng), self.kappa
        sampler = self._sampler(kappa, rng)
        sampler.thermalise(replicas, self.thermalisation)
        if self.slopes is not None:
            kappa = self._own_kappa(self.slopes, sampler, replicas)
            sampler = self._change_kappa(kappa, replicas, rng)
        check = self.rule.measure(kappa, sampler, replicas, gap, 1 + self.kappa_rounds // 8)
        trapped, intensities = self._inspect(kappa, replicas, meter, rng.spawn(1)[0])

        integrator = self.integrator(system, kappa, plan.dt)
        periodogram = Periodogram(
            plan.frames,
            plan.spacing,
            transform.n_q,
            self.groups,
            system.cluster.model.is_even_in_time,
        )
        amplitudes = np.empty(
            (plan.frames, transform.n_q, transform.n_operators * LANES), "complex64"
        )
        lengths = (kappa * system.quanta)[system.site_kinds]
        energy_of, energies = replicas.energy_meter(kappa), []
        for _ in range(self.rounds):
            sampler.sweep(replicas, gap)
            moving = replicas.copy()
            transform(integrator.trajectory(moving, plan.steps, plan.frames), lengths, amplitudes)
            periodogram.add(amplitudes)
            energies.append(energy_of(replicas))
        drift = energy_of(moving) - energies[-1]
        lines = transform.share * periodogram.lines(transform.unfolded)
        classical = lines.mean(axis=0)
        added = bragg.added_to_slow_line(periodogram.energy, classical, self.beta, self.duration)
        return Batch(
            energy=periodogram.energy,
            weights=(lines * quantum_factor(self.beta * periodogram.energy)).astype(np.float32),
            kappa=kappa,
            sum_rule=check.reshape(len(kappa), -1, LANES).mean(axis=1),
            mean_energy=float(np.mean(energies)) / system.cluster.n_sites,
            energy_drift=float(np.sqrt(np.square(drift).mean())) / system.cluster.n_sites,
            trapped=trapped,
            order=bragg.OrderRecord(intensities, classical.sum(axis=1), added),
        )


def _clearly_exceeded(ratios: Floats) -> NDArray[np.bool_]:
    """Whether each unit's sum rule is exceeded beyond the noise of its row of `ratios`."""
    mean, error = mean_and_error(ratios.T)
    return mean > 1 + _CLEARLY * error
