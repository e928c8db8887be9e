"""Runs a problem's temperatures, and turns their batches into a spectrum with its diagnostics."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from classical.dynamics.batch import Batch, run_batch
from classical.dynamics.bragg import OrderMeter
from classical.dynamics.caveats import caveats
from classical.dynamics.controls import corrections
from classical.dynamics.correlation import SpatialTransform
from classical.dynamics.options import DynamicsOptions
from classical.dynamics.pilot import Settings, run_pilot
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
    scale = problem.model.energy_scale
    system = System(problem.cluster, units, scale)
    transform, meter = SpatialTransform(problem, halved=True), OrderMeter(problem)
    parts = []
    with threadpool_limits(1), ThreadPoolExecutor(context.threads) as pool:
        for index, kT in enumerate(problem.kT):
            beta = scale * T_sc / kT
            settings = run_pilot(system, options, beta, problem.eta / scale, consistent)
            # Keyed on the temperature, whatever its unit and whichever others are asked for.
            stream = np.random.SeedSequence([options.seed, int(np.float32(beta).view(np.uint32))])
            generators = map(np.random.default_rng, stream.spawn(settings.batches))
            batches = []
            for batch in pool.map(partial(run_batch, settings, transform, meter), generators):
                batches.append(batch)
                context.progress((index + len(batches) / settings.batches) / len(problem.kT))
            one = replace(problem, kT=problem.kT[index : index + 1])
            parts.append(_spectrum(one, settings, batches))
    return join_temperatures(parts)


def _spectrum(problem: Problem, settings: Settings, batches: list[Batch]) -> Spectrum:
    scale, plan = settings.ensemble.system.scale, settings.timing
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
        "samples": settings.batches * settings.rounds * LANES,
        "dt": plan.dt / scale,
        "frame_spacing": plan.spacing / scale,
        "duration": plan.frames * plan.spacing / scale,
        "step_error": plan.step_error,
        "thermalisation": settings.thermalisation,
    }
    weights = np.concatenate([batch.weights for batch in batches])
    if scatters := [batch.scatter for batch in batches if batch.scatter]:
        weights -= np.concatenate(corrections(scatters))
    return Spectrum.from_lines(
        problem,
        Lines(scale * batches[0].energy, weights[:, None], finest_eta=problem.eta),
        diagnostics={name: [value] for name, value in found.items()},
        warnings=caveats(problem, settings, batches, found),
    )
