"""One batch of replicas: thermalised, given their own kappa, and followed in time."""

from dataclasses import dataclass

import numpy as np

from classical.dynamics import bragg, sum_rule
from classical.dynamics.controls import Controls, Scatter
from classical.dynamics.correlation import Periodogram, SpatialTransform, quantum_factor
from classical.dynamics.pilot import Settings
from classical.dynamics.sampling.samplers import Sampler
from classical.dynamics.sampling.traps import count_trapped
from classical.dynamics.system.replicas import Replicas
from spinmodel.arrays import Floats
from spinmodel.simd.lanes import LANES

_LEAST_SNAPSHOTS = 256  # enough to tell a rigid order parameter from Gaussian fluctuations


@dataclass(frozen=True)
class Batch:
    """`weights` are (groups, n_q, n_lines), `kappa` is (n_units,) and `sum_rule` (n_units, LANES).

    `trapped` counts the replicas that stay apart from the rest. `scatter` is for the controls.
    """

    energy: Floats
    weights: Floats
    kappa: Floats
    sum_rule: Floats
    mean_energy: float
    energy_drift: float
    trapped: int
    order: bragg.OrderRecord
    scatter: Scatter | None


def run_batch(
    settings: Settings,
    transform: SpatialTransform,
    meter: bragg.OrderMeter,
    rng: np.random.Generator,
) -> Batch:
    """Thermalise fresh replicas, settle their own kappa, and measure their trajectories."""
    ensemble, plan = settings.ensemble, settings.timing
    system, beta, gap = ensemble.system, ensemble.beta, ensemble.equilibration.gap
    replicas, kappa = Replicas(system, rng), settings.kappa.value
    sampler = ensemble.sampler(kappa, rng)
    start = ensemble.ground_states.draw(rng) if ensemble.ground_states else None
    sampler.thermalise(replicas, settings.thermalisation, start)
    if settings.kappa.slopes is not None:
        kappa = _own_kappa(settings, settings.kappa.slopes, sampler, replicas)
        sampler = ensemble.change_kappa(kappa, replicas, rng)
    check = settings.rule.measure(kappa, sampler, replicas, gap, 1 + settings.kappa.rounds // 8)
    trapped, intensities = _inspect(settings, kappa, replicas, meter, rng.spawn(1)[0])

    integrator = settings.integrator(system, kappa, plan.dt)
    is_even = system.cluster.model.is_even_in_time
    controls = None
    if settings.options.controls:
        controls = Controls(replicas, kappa, integrator, transform)
    groups = LANES if controls else settings.groups
    periodogram = Periodogram(plan.frames, plan.spacing, transform.n_q, groups, is_even)
    amplitudes = np.empty((plan.frames, transform.n_q, transform.n_operators * LANES), "complex64")
    fill = transform.with_lengths((kappa * system.quanta)[system.site_kinds])
    energy_of, energies = replicas.energy_meter(kappa), []
    for _ in range(settings.rounds):
        if controls:
            controls.sweep(sampler, gap)
        else:
            sampler.sweep(replicas, gap)
        moving = replicas.copy()
        fill(integrator.trajectory(moving, plan.steps, plan.frames), amplitudes)
        periodogram.add(amplitudes)
        energies.append(energy_of(replicas))
    drift = energy_of(moving) - energies[-1]
    factor, scatter = quantum_factor(beta * periodogram.energy), None
    if controls:
        lines, scatter = controls.lines(periodogram, settings.groups, factor)
    else:
        lines = transform.share * periodogram.lines(transform.unfolded)
    classical = lines.mean(axis=0)
    added = bragg.added_to_slow_line(periodogram.energy, classical, beta, settings.duration)
    return Batch(
        energy=periodogram.energy,
        weights=(lines * factor).astype(np.float32),
        kappa=kappa,
        sum_rule=check.reshape(len(kappa), -1, LANES).mean(axis=1),
        mean_energy=float(np.mean(energies)) / system.cluster.n_sites,
        energy_drift=float(np.sqrt(np.square(drift).mean())) / system.cluster.n_sites,
        trapped=trapped,
        order=bragg.OrderRecord(intensities, classical.sum(axis=1), added),
        scatter=scatter,
    )


def _own_kappa(settings: Settings, slopes: Floats, sampler: Sampler, replicas: Replicas) -> Floats:
    """A Newton step from the pilot's kappa, for the units that are not held."""
    pilot, gap = settings.kappa, settings.ensemble.equilibration.gap
    ratio = settings.rule.measure(pilot.value, sampler, replicas, gap, pilot.rounds).mean(axis=1)
    log_kappa, free = np.log(pilot.value), ~pilot.held
    log_kappa[free] += sum_rule.newton_move(
        slopes[np.ix_(free, free)], np.log(ratio[free]), log_kappa[free]
    )
    return np.exp(log_kappa)


def _inspect(
    settings: Settings,
    kappa: Floats,
    replicas: Replicas,
    meter: bragg.OrderMeter,
    rng: np.random.Generator,
) -> tuple[int, Floats]:
    """The number of trapped replicas and snapshots of their order, from a run on a copy."""
    system, equilibration = settings.ensemble.system, settings.ensemble.equilibration
    replicas, sampler = replicas.copy(), settings.ensemble.sampler(kappa, rng)
    lengths = (kappa * system.quanta)[system.site_kinds]
    snapshots = [meter(replicas, lengths)]
    while len(snapshots) * settings.batches * LANES < _LEAST_SNAPSHOTS:
        sampler.sweep(replicas, equilibration.gap)
        snapshots.append(meter(replicas, lengths))
    trapped = 0
    # A pilot that did not converge has its own warning.
    if equilibration.ordered and equilibration.converged:
        trapped = count_trapped(sampler, replicas, equilibration.burn_in)
    return trapped, np.hstack(snapshots)
