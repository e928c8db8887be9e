"""Runs a problem's temperatures, and turns their batches into a spectrum with its diagnostics."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from classical.dynamics.bragg import OrderMeter
from classical.dynamics.caveats import caveats
from classical.dynamics.correlation import SpatialTransform
from classical.dynamics.options import DynamicsOptions
from classical.dynamics.simulation import Batch, Simulation
from classical.dynamics.system.tables import System
from classical.units import Unit
from spinmodel import Context, Lines, Problem, Spectrum
from spinmodel.measurement.lines import mean_and_error
from spinmodel.measurement.spectrum import join_temperatures
from spinmodel.simd.lanes import LANES


def measure(
    problem: Problem,
    units: list[Unit],
    options: DynamicsOptions,
    context: Context,
    *,
    T_sc: float,
    consistent: bool,
) -> Spectrum:
    """Batch n of a temperature has its own random stream, so threads do not change the result."""
    scale = problem.model.flip_energy or problem.eta
    system, transform = (
        System(problem.cluster, units, scale),
        SpatialTransform(problem, halved=True),
    )
    meter = OrderMeter(problem)
    parts = []
    with threadpool_limits(1), ThreadPoolExecutor(context.threads) as pool:
        for index, kT in enumerate(problem.kT):
            beta = scale * T_sc / kT
            simulation = Simulation(system, options, beta, problem.eta / scale, consistent)
            # Keyed on the temperature, whatever its unit and whichever others are asked for.
            stream = np.random.SeedSequence([options.seed, int(np.float32(beta).view(np.uint32))])
            generators = map(np.random.default_rng, stream.spawn(simulation.batches))
            batches = []
            for batch in pool.map(partial(simulation.run_batch, transform, meter), generators):
                batches.append(batch)
                context.progress((index + len(batches) / simulation.batches) / len(problem.kT))
            one = replace(problem, kT=problem.kT[index : index + 1])
            parts.append(_spectrum(one, simulation, batches))
    return join_temperatures(parts)


def _spectrum(problem: Problem, simulation: Simulation, batches: list[Batch]) -> Spectrum:
    scale, plan = simulation.system.scale, simulation.timing
    found: dict[str, Any] = {}
    for name, values in (
        ("kappa", [batch.kappa for batch in batches]),
        ("sum_rule", [batch.sum_rule.mean(axis=1) for batch in batches]),
        ("energy", [batch.mean_energy * scale for batch in batches]),
    ):
        found[name], found[f"{name}_error"] = mean_and_error(np.array(values))
        if len(batches) == 1:
            found[f"{name}_error"] = found[name] * np.nan
    found |= {
        "energy_drift": scale * np.mean([batch.energy_drift for batch in batches]),
        "samples": simulation.batches * simulation.rounds * LANES,
        "dt": plan.dt / scale,
        "frame_spacing": plan.spacing / scale,
        "duration": plan.frames * plan.spacing / scale,
        "step_error": plan.step_error,
        "thermalisation": simulation.thermalisation,
    }
    weights = np.concatenate([batch.weights for batch in batches])[:, None]
    return Spectrum.from_lines(
        problem,
        Lines(scale * batches[0].energy, weights, finest_eta=problem.eta),
        diagnostics={name: [value] for name, value in found.items()},
        warnings=caveats(problem, simulation, batches, found),
    )
