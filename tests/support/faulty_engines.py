"""`gll` with one fault each, and with changes that are no fault."""

from dataclasses import replace
from unittest.mock import patch

import numpy as np

import spinbench
from classical.dynamics import batch, correlation
from classical.dynamics.motion import timing
from classical.dynamics.motion.integrators import Splitting
from classical.dynamics.sampling.samplers import Langevin, Sampler
from classical.dynamics.system.tables import System
from spinmodel import Cluster, Spectrum, load_model

GLL = spinbench.engine("gll")


class Patched(GLL):
    def compute(self, problem, options, context):
        with self.fault():
            return super().compute(problem, options, context)


class TimeReversed(Patched):
    def fault(self):
        add = correlation.Periodogram.add
        return patch.object(
            correlation.Periodogram, "add", lambda self, frames: add(self, frames[::-1])
        )


class QReversed(Patched):
    def fault(self):
        phases = Cluster.phases
        return patch.object(Cluster, "phases", lambda self, q: phases(self, -q))


class KappaLeftOut(Patched):
    def fault(self):
        start = Splitting.__init__
        return patch.object(
            Splitting, "__init__", lambda self, system, kappa, dt: start(self, system, kappa**0, dt)
        )


class TemperatureDoubled(Patched):
    def fault(self):
        start = Sampler.__init__
        return patch.object(
            Sampler,
            "__init__",
            lambda self, system, kappa, beta, *rest: start(self, system, kappa, beta / 2, *rest),
        )


class CouplingTooLarge(Patched):
    def fault(self):
        scaled = System._scaled
        return patch.object(System, "_scaled", lambda self, kappa: 1.03 * scaled(self, kappa))


class FactorTwice(Patched):
    def fault(self):
        factor = correlation.quantum_factor
        return patch.object(batch, "quantum_factor", lambda x: factor(x) ** 2)


class NegativeEnergiesDropped(Patched):
    def fault(self):
        factor = correlation.quantum_factor
        return patch.object(batch, "quantum_factor", lambda x: factor(x) * (x >= 0))


class StepTooLong(Patched):
    def fault(self):
        choose = timing.choose_timing

        def longer(*arguments, **settings):
            return choose(*arguments, **settings | {"dt": 10 * choose(*arguments, **settings).dt})

        return patch.object(timing, "choose_timing", longer)


class BondMissing(GLL):
    def compute(self, problem, options, context):
        problem = replace(problem)
        couplings = problem.cluster.couplings
        del couplings[max(couplings, key=lambda pair: pair[1] - pair[0])]
        return super().compute(problem, options, context)


class NoiseDoubled(Patched):
    def fault(self):
        run = Langevin._run
        return patch.object(
            Langevin, "_run", lambda self, replicas, betas: run(self, replicas, betas / 2)
        )


class Wrapped(GLL):
    """It sees the engine from outside, and returns nothing but values and errors."""

    def compute(self, problem, options, context):
        found = super().compute(self.asked(problem), options, context)
        return Spectrum.from_values(problem, *self.answered(found.values, found.errors))

    def asked(self, problem):
        return problem

    def answered(self, values, errors):
        return values, errors


class Brighter(Wrapped):
    def answered(self, values, errors):
        return 1.003 * values, 1.003 * errors


class ErrorsHalved(Wrapped):
    def answered(self, values, errors):
        return values, errors / 2


class Faster(Wrapped):
    def asked(self, problem):
        return replace(problem, omega=problem.omega / 1.003)

    def answered(self, values, errors):
        return values / 1.003, errors / 1.003


class Wider(Wrapped):
    def asked(self, problem):
        return replace(problem, eta=1.003 * problem.eta)


class Warmer(Wrapped):
    def asked(self, problem):
        return replace(problem, kT=1.003 * problem.kT)


class AlwaysPeriodic(Wrapped):
    def asked(self, problem):
        return replace(problem, periodic=True)


class JxzDropped(Wrapped):
    def asked(self, problem):
        kept = np.ones((3, 3)) - np.eye(3, k=2)
        bonds = tuple(replace(bond, J=kept * bond.J) for bond in problem.model.bonds)
        return replace(problem, model=replace(problem.model, bonds=bonds))


class ThirdAxisDropped(Wrapped):
    def asked(self, problem):
        bonds = tuple(bond for bond in problem.model.bonds if bond.offset != (0, 0, 1))
        return replace(problem, model=replace(problem.model, bonds=bonds))


class PositionsFlipped(Wrapped):
    def asked(self, problem):
        definition = problem.model.definition
        sites = [{**site, "position": -np.array(site["position"])} for site in definition["sites"]]
        return replace(problem, model=load_model({**definition, "sites": sites}))


FAULTS = [*Patched.__subclasses__(), *Wrapped.__subclasses__(), BondMissing]


class OtherRandomNumbers(GLL):
    def compute(self, problem, options, context):
        return super().compute(
            problem, options.model_copy(update={"seed": options.seed + 77}), context
        )


class OtherRounding(Patched):
    def fault(self):
        scaled = System._scaled
        return patch.object(System, "_scaled", lambda self, kappa: (1 + 1e-7) * scaled(self, kappa))


def plain_function(problem):
    return GLL(problem)


def brighter_function(problem):
    found = GLL(problem)
    return Spectrum.from_values(problem, 1.003 * found.values, 1.003 * found.errors)
