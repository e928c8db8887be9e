"""The three engines: one ground level, one set of excitations, and three ways to propagate them."""

import math
from abc import abstractmethod
from collections.abc import Callable
from typing import ClassVar, TypeVar

import numpy as np
from threadpoolctl import threadpool_limits

from references.dmrg.chain import Chain
from references.dmrg.ground.cached import ground_level
from references.dmrg.limits import check_reach, state_bytes
from references.dmrg.options import CorrectionOptions, DMRGOptions, EvolutionOptions
from references.dmrg.spectra.evolution import Schedule, evolution_response
from references.dmrg.spectra.excitations import (
    NEGLIGIBLE_WEIGHT,
    Excitation,
    Poles,
    Response,
    excitations,
)
from references.dmrg.spectra.reduced_basis import correction_response
from references.dmrg.spectra.tangent import tangent_response
from spinmodel import Context, Cost, Engine, Lines, Problem, Spectrum
from spinmodel.arrays import Floats

OptionsT = TypeVar("OptionsT", bound=DMRGOptions)
Progress = Callable[[float], None]

_CONVERGED = 0.01  # in l1, and in the sum rule
_DEEP_DIP = 0.05  # below zero, of the highest peak
_SECONDS_PER_LEVEL = 0.15  # of one spin, for the tangent space at a bond dimension of 32
_GROUND_SHARE = 0.15  # of the progress


class DMRGEngine(Engine[OptionsT]):
    """S(q, w) at kT = 0 on an open cluster. A subclass propagates one excitation."""

    kind = "quantum"
    family = "dmrg"
    backends = ("physics-tenpy",)
    reads_terms = True
    reads_probe = True
    remedy: ClassVar[str] = "Raise the option bond_dimension."

    @abstractmethod
    def respond(
        self, excitation: Excitation, problem: Problem, options: OptionsT, progress: Progress
    ) -> Response:
        """The poles of one excitation."""

    @abstractmethod
    def copies(self, problem: Problem, options: OptionsT) -> tuple[float, float]:
        """How many states, and sets of environments, the method holds at once."""

    def check(self, problem: Problem, options: OptionsT) -> None:
        check_reach(self.name, problem)

    def memory(self, problem: Problem, options: OptionsT) -> float:
        ground = np.dot((12, 3), state_bytes(problem.cluster, options.ground_bond_dimension))
        sizes = state_bytes(problem.cluster, options.bond_dimension)
        method = np.dot(self.copies(problem, options), sizes)
        return float(2e8 + ground + method + super().memory(problem, options))

    def smaller(self, problem: Problem, options: OptionsT, limit: float) -> str:
        return "Lower the options bond_dimension and ground_bond_dimension, or use a smaller size."

    def compute(self, problem: Problem, options: OptionsT, context: Context) -> Spectrum:
        # On matrices this small, two BLAS threads can take over three times as long as one.
        with threadpool_limits(1):
            return self._spectrum(problem, options, context)

    def _spectrum(self, problem: Problem, options: OptionsT, context: Context) -> Spectrum:
        chain = Chain(problem.cluster)
        context.progress(0.0)
        level = ground_level(chain, options.ground_bond_dimension, context)
        terms = list(excitations(problem, chain, level, options.sources == "all"))
        responses = []
        for k, term in enumerate(terms):

            def progress(done: float, k: int = k) -> None:
                context.progress(_GROUND_SHARE + (1 - _GROUND_SHARE) * (k + done) / len(terms))

            responses.append(self.respond(term, problem, options, progress))
        poles = Poles.join((response.poles for response in responses), len(problem.q))
        rough = Poles.join((response.rough for response in responses), len(problem.q))

        # Poles that depend on the energies asked for are judged, and are good, only there.
        resolution = self.resolution(problem, options)
        eta = resolution or problem.eta
        omega = None if resolution else problem.omega / chain.scale
        discarded = max([level.discarded, *(response.discarded for response in responses)])
        # Two calculations that lose much of the weight at a bond can be wrong in the same way.
        error = poles.distance(rough, eta / chain.scale, omega) + discarded
        expected = sum(term.read(term.ket).real.sum() for term in terms)
        sum_rule = poles.weight.sum() / expected if abs(expected) > NEGLIGIBLE_WEIGHT else 1.0
        diagnostics = {
            "bond_dimension": max((r.bond_dimension for r in responses), default=1),
            "truncation_error": discarded,
            "sum_rule": sum_rule,
            "l1_estimate": error,
            "ground_energy": level.energies.min() * chain.scale,
        }
        warnings = level.warnings()
        if error > _CONVERGED or abs(sum_rule - 1) > _CONVERGED:
            warnings.append(
                f"{self.name} has not converged: at eta = {eta:.3g} its error is about {error:.2g} "
                f"in l1, and it holds {sum_rule:.1%} of the weight. {self.remedy}"
            )
        if options.sources == "centre":
            warnings += _echo_warnings(poles, eta, omega, chain.scale)
        lines = Lines(poles.energy * chain.scale, poles.weight[None, None], eta)
        context.progress(1.0)
        if resolution:
            return Spectrum.from_lines(problem, lines, diagnostics=diagnostics, warnings=warnings)
        values = lines.broadened(problem.eta, problem.omega)[0]
        return Spectrum.from_values(problem, values, diagnostics=diagnostics, warnings=warnings)


def _echo_warnings(poles: Poles, eta: float, omega: Floats | None, scale: float) -> list[str]:
    """The central spins' correlation with all others is no square, so it need not be positive.

    The poles may be broadened further, so the warning names the eta from which all is well.
    """
    dip = poles.deepest_dip(eta / scale, omega)
    if dip < _DEEP_DIP:
        return []
    harmless = 2 * eta
    while harmless < scale and poles.deepest_dip(harmless / scale, omega) > _DEEP_DIP:
        harmless *= 2
    return [
        f"At eta = {eta:.3g} the spectrum dips below zero by {dip:.0%} of its highest peak, since "
        "only the central spins are excited and the open ends echo. Use a larger size, an eta of "
        f"{harmless:.3g} or more, or the option sources=all."
    ]


class TimeEvolution(DMRGEngine[EvolutionOptions]):
    """DMRG at kT = 0 by time evolution; open chains, ladders and strips.

        S(q, w) = (1 / 2 pi) int dt exp(i w t) <0| O_q+ exp(-i (H - E_0) t) O_q |0>

    by fourth-order TEBD with the step `dt`, up to `duration`, and `bond_dimension` Schmidt states.
    Only the central cell is excited, unless `sources` = "all". The result is (1, n_q, n_omega) at
    any q, and `l1_estimate` is its distance from a rougher run.

    >>> import spinbench
    >>> found = spinbench.spectrum("ladder", engine="dmrg", size=4, open=True, q=[0.5, 1, 0],
    ...                            eta=0.2, omega="0:2:21")
    >>> found.diagnostics["l1_estimate"].item() < 0.01
    True
    """

    name = "dmrg"
    options = EvolutionOptions
    remedy = "Raise the option bond_dimension; if that does not help, lower dt or raise duration."

    def resolution(self, problem: Problem, options: EvolutionOptions) -> float:
        return problem.eta

    def copies(self, problem: Problem, options: EvolutionOptions) -> tuple[float, float]:
        return 8, 1

    def respond(
        self,
        excitation: Excitation,
        problem: Problem,
        options: EvolutionOptions,
        progress: Progress,
    ) -> Response:
        chain = excitation.chain
        eta = problem.eta / chain.scale
        exchange = max(1 - abs(chain.zeeman), eta)
        schedule = Schedule(
            dt=options.dt * chain.scale if options.dt else 2 / exchange,
            duration=options.duration * chain.scale if options.duration else 7.5 / eta,
            bond_dimension=options.bond_dimension,
            by_tenpy=options.backend == "tenpy",
        )
        return evolution_response(excitation, eta, schedule, progress)


class CorrectionVector(DMRGEngine[CorrectionOptions]):
    """DMRG at kT = 0 by correction vectors; open chains, ladders and strips.

        x(z) = (z - H + E_0)^-1 O_q |0>,      S(q, w) = -Im <0| O_q+ x(w + i eta)> / pi

    It solves for at most `energies` of them, and diagonalises H in their span. The ground state,
    `sources`, shapes and limits are as for `dmrg`. The result holds only at the energies asked for.

    >>> import spinbench
    >>> found = spinbench.spectrum("ladder", engine="dmrg-cv", size=4, open=True, q=[0.5, 1, 0],
    ...                            eta=0.2, omega="0:2:21")
    >>> found.diagnostics["l1_estimate"].item() < 0.01
    True
    """

    name = "dmrg-cv"
    options = CorrectionOptions
    remedy = "Raise the option bond_dimension; if that does not help, raise energies."

    def copies(self, problem: Problem, options: CorrectionOptions) -> tuple[float, float]:
        return 8 + 3 * min(options.energies, len(problem.omega)), 3

    def respond(
        self,
        excitation: Excitation,
        problem: Problem,
        options: CorrectionOptions,
        progress: Progress,
    ) -> Response:
        scale = excitation.chain.scale
        eta, omega = problem.eta / scale, problem.omega / scale
        return correction_response(
            excitation, eta, omega, options.bond_dimension, options.energies, progress
        )


class TangentSpace(DMRGEngine[DMRGOptions]):
    """DMRG at kT = 0 by Lanczos in the ground state's tangent space; the fastest of the three.

        S(q, w) = <0| O_q+ delta(w - P (H - E_0) P) O_q |0>

    where P projects on the states that differ from the ground state in one tensor. The weight and
    the first moment are exact, and continua need a large `bond_dimension`. Otherwise it is as
    `dmrg`.

    >>> import spinbench
    >>> found = spinbench.spectrum("ladder", engine="dmrg-tangent", size=4, open=True,
    ...                            options={"sources": "all"})
    >>> found.diagnostics["sum_rule"].round(4).item()
    1.0
    """

    name = "dmrg-tangent"
    options = DMRGOptions
    remedy = "Raise the option bond_dimension, or use the engine dmrg."

    def resolution(self, problem: Problem, options: DMRGOptions) -> float:
        """A fortieth of the model's energy scale, halved until it is no more than eta."""
        coarsest = problem.model.energy_scale / 40
        halvings = max(0, math.ceil(math.log2(coarsest / problem.eta) - 1e-9))
        return min(coarsest / 2**halvings, problem.eta)

    def copies(self, problem: Problem, options: DMRGOptions) -> tuple[float, float]:
        return 16, 12

    def cost(self, problem: Problem, options: DMRGOptions) -> Cost:
        """Scaled from Heisenberg chains and ladders, and good to a factor of a few."""
        levels = problem.cluster.n_cells * sum(site.levels for site in problem.model.sites)
        seconds = _SECONDS_PER_LEVEL * levels * (options.bond_dimension / 32) ** 3
        return Cost(seconds, self.memory(problem, options))

    def respond(
        self, excitation: Excitation, problem: Problem, options: DMRGOptions, progress: Progress
    ) -> Response:
        eta = self.resolution(problem, options) / excitation.chain.scale
        return tangent_response(excitation, eta, options.bond_dimension, progress)
