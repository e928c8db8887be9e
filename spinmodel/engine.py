"""The contract between an engine and the rest of spinbench."""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import replace
from functools import cache
from importlib.metadata import PackageNotFoundError, version
from typing import Any, ClassVar, Generic, Literal, TypeVar

import numpy as np
from threadpoolctl import threadpool_limits

from spinmodel.errors import Failure, Refusal
from spinmodel.instrument.grains import each_grain, mean_moments, mean_spectrum
from spinmodel.instrument.observation import Instrument
from spinmodel.instrument.powder import needs_grains
from spinmodel.machine import format_bytes, usable_memory
from spinmodel.measurement.probe import COMPONENT_AXES
from spinmodel.measurement.problem import Problem
from spinmodel.measurement.spectrum import Spectrum, join_temperatures
from spinmodel.moments.from_lines import integrals_of, with_opposite_q
from spinmodel.moments.in_diagnostics import as_spectrum, has_moments, moments_in
from spinmodel.moments.integrals import Moments, join_moments
from spinmodel.options import Context, Cost, Options
from spinmodel.provenance import note_import

ResultT = TypeVar("ResultT", Spectrum, Moments)
Family = Literal[
    "exact",
    "dmrg",
    "series",
    "monte carlo",
    "dynamics",
    "matched dynamics",
    "spin waves",
    "one loop",
    "not stated",
]


OptionsT = TypeVar("OptionsT", bound=Options)


class Engine(ABC, Generic[OptionsT]):
    """One stateless call: a problem and typed options in, a `Spectrum` out, or a `Refusal`.

    A subclass sets `name` and writes `compute`; the rest has defaults. Its docstring's first
    line is its entry in `spinbench list`.
    """

    name: ClassVar[str]
    options: ClassVar[type[Options]] = Options
    kind: ClassVar[Literal["classical", "quantum"]] = "classical"
    family: ClassVar[Family] = "not stated"
    """How it works. That decides its checks in `validate`, and how it is posed as a reference."""
    backends: ClassVar[tuple[str, ...]] = ()
    """The distributions, besides NumPy and SciPy, whose versions the result depends on."""
    finite: ClassVar[bool] = True
    """False for a method on the infinite lattice, which takes any q and ignores the size."""
    entangles: ClassVar[bool] = False
    """True for a classical method that treats each entangled unit as one SU(N) state."""
    shares_temperatures: ClassVar[bool] = False
    """True if one calculation serves every kT, so that a suite must not split them up."""
    has_spectrum: ClassVar[bool] = True
    """False if it has moments alone, as a `MomentsEngine` has."""
    limits_resolution: ClassVar[bool] = False
    """True for a series, whose moments are exact but whose spectrum holds down to some resolution.

    It applies `problem.fwhm` itself, and chooses one if there is none. The diagnostic `finest_fwhm`
    is what it reaches at each kT; with the option `coarsen`, each kT is given at least that. Its
    spectrum has its moments among the diagnostics, and those do not depend on eta."""
    reads_terms: ClassVar[bool] = False
    """True if it takes H from `terms`. If not, it is refused a model with `further_terms`."""
    reads_probe: ClassVar[bool] = False
    """True if it measures `problem.probe`. If not, it is asked only for xx, yy, zz or the trace."""
    checked: ClassVar[tuple[str, ...]] = ()
    """The diagnostics that `spinbench check` compares, besides the spectrum."""
    conventions: ClassVar[frozenset[str]] = frozenset()
    """Where it departs from ours on purpose, so that `validate` judges it as what it is: any of
    "no kappa", "bare anisotropy", "no quantum factor" and "per cell". Nothing else reads it."""

    def __init_subclass__(cls, **keywords: Any) -> None:
        super().__init_subclass__(**keywords)
        note_import(cls.__module__)

    def __mro_entries__(self, bases: tuple[Any, ...]) -> tuple[type, ...]:
        """Lets an engine stand for its class, as in `class Mine(spinbench.engine("gll"))`."""
        return (type(self),)

    @property
    def summary(self) -> str:
        """The first line of its docstring, for `spinbench list` and for reports."""
        return (self.__doc__ or "").strip().partition("\n")[0]

    @property
    def has_moments_apart(self) -> bool:
        """Whether its moments come from no lines, and so from no eta."""
        return self.limits_resolution or not self.has_spectrum

    @abstractmethod
    def compute(self, problem: Problem, options: OptionsT, context: Context) -> Spectrum:
        """The spectrum, made with `Spectrum.from_values` or `Spectrum.from_lines`."""

    def compute_moments(self, problem: Problem, options: OptionsT, context: Context) -> Moments:
        """The moments, made with `Moments.of`. By default they are taken from the lines."""
        asked, opposite = with_opposite_q(problem)
        spectrum = self(asked, options, context)
        if spectrum.lines is None:
            raise Refusal(
                f"{self.name} keeps no unbroadened lines, so it has no moments. Use another engine."
            )
        return Moments.of(
            problem,
            *integrals_of(spectrum.lines, problem, opposite),
            diagnostics={
                name: value
                for name, value in spectrum.diagnostics.items()
                if np.ndim(value) < 2  # the others run over -q too
            },
            warnings=spectrum.warnings,
        )

    def check(self, problem: Problem, options: OptionsT) -> None:
        """Raise `Refusal`, at once, for a problem outside the method's reach."""

    def memory(self, problem: Problem, options: OptionsT) -> float:
        """An estimate, made at once, of the peak bytes that `compute` needs."""
        return 64.0 * np.prod(problem.shape)

    def cost(self, problem: Problem, options: OptionsT) -> Cost:
        """An estimate made at once. An engine that cannot tell its time is never chosen unasked."""
        return Cost(math.inf, self.memory(problem, options))

    def smaller(self, problem: Problem, options: OptionsT, limit: float) -> str:
        """What to try instead when `problem` needs more than `limit` bytes."""
        return "Use a smaller size, or fewer q or temperatures."

    def has_lines(self, problem: Problem, options: OptionsT) -> bool:
        """Whether its spectrum keeps its lines. By default, whether it states a `resolution`."""
        return self.resolution(problem, options) is not None

    def resolution(self, problem: Problem, options: OptionsT) -> float | None:
        """All that its lines take from eta and omega, such as their bin width, or 0 for nothing.

        A cached result with the same number is broadened again rather than recomputed. With None,
        every eta and omega is computed afresh.
        """
        return None

    def fingerprint(self) -> Any:
        """JSON data that holds whatever its results depend on, besides its source, its `backends`,
        the problem and the options. With None, its results are never cached.

        By default that is nothing, unless the instance has attributes of its own.
        """
        return None if set(vars(self)) - {"name"} else []

    def source_objects(self) -> list[Any]:
        """The classes or functions whose modules are its source."""
        return [base for base in type(self).__mro__ if Engine in base.__mro__[1:]]

    def takes(self, *options: str) -> bool:
        """Whether it has all of these options."""
        return all(name in self.options.model_fields for name in options)

    def replay_options(self, problem: Problem, options: OptionsT) -> Mapping[str, Any] | None:
        """For a stochastic engine: changes to `options` that make a run too short for chaos.

        Such a run need not be accurate, but with one seed it must repeat itself to 1e-5 on any
        machine. `spinbench check` then sees a change far below the noise.
        """
        return None

    def parse_options(self, values: Mapping[str, Any] | Options | None = None) -> Options:
        """Typed options from a mapping, whose values may be text."""
        if isinstance(values, Options):
            return values
        return self.options.parse(values or {}, f"options of {self.name}")

    def admit(self, problem: Problem, options: OptionsT, limit: float | None = None) -> float:
        """Raise unless the problem is valid and fits in `limit` bytes; return its estimate."""
        if problem.model.further_terms and not self.reads_terms:
            raise Refusal(
                f"{self.name} may know only exchange, quadratic anisotropy and a uniform field, "
                "and this model has more. If it takes H from `model.terms`, set its `reads_terms`."
            )
        if self.finite:
            problem.check_cluster()
        if not problem.is_plain:
            problem = self._instrument(problem, options).posed
        if not self.reads_probe and (
            problem.stated_probe or problem.component not in COMPONENT_AXES
        ):
            raise Refusal(
                f"{self.name} may measure only xx, yy, zz and the trace, at a cluster's own q. If "
                "it takes its operators from `problem.probe`, set its `reads_probe`."
            )
        self.check(problem, options)
        needed = self.memory(problem, options)
        limit = usable_memory() if limit is None else limit
        if needed > limit:
            raise Refusal(
                f"{self.name} would need about {format_bytes(needed)} of memory, and there is "
                f"{format_bytes(limit)}. {self.smaller(problem, options, limit)}"
            )
        return needed

    def stamp(self, spectrum: ResultT, problem: Problem, options: OptionsT) -> ResultT:
        """A result with the resolved inputs, the seed and the package versions recorded."""
        inputs: dict[str, Any] = {
            "engine": self.name,
            "model": problem.model.definition,
            "size": problem.size if self.finite else None,
            "periodic": problem.periodic,
            "options": options.model_dump(mode="json"),
        }
        if problem.powder:
            inputs["directions"] = problem.directions
        if problem.off_grid:
            inputs["off_grid"] = True
        packages = ("spinbench", "numpy", "scipy", *self.backends)
        return replace(
            spectrum,
            inputs=inputs,
            energy_unit=problem.model.energy_unit,
            seed=getattr(options, "seed", None),
            versions={name: package_version(name) for name in packages},
        )

    def __call__(
        self,
        problem: Problem,
        options: Mapping[str, Any] | Options | None = None,
        context: Context | None = None,
    ) -> Spectrum:
        """Check the problem, compute it on `context.threads` threads, and record the inputs."""
        typed: Any = self.parse_options(options)
        context = context or Context()
        if not self.has_spectrum:
            return as_spectrum(self.moments_of(problem, typed, context), problem)
        if self.limits_resolution:
            problem, typed = _agreeing_on_nu(problem, typed)
        self.admit(problem, typed)
        with threadpool_limits(context.threads):
            if problem.is_plain:
                spectrum = self._computed(problem, typed, context)
            elif self.shares_temperatures:
                spectrum = self._observed(problem, typed, context)
            else:  # one at a time, since joined temperatures lose their lines
                singles = problem.by_temperature()
                spectrum = join_temperatures([self._observed(p, typed, context) for p in singles])
        return self.stamp(spectrum, problem, typed)

    def moments_of(
        self,
        problem: Problem,
        options: Mapping[str, Any] | Options | None = None,
        context: Context | None = None,
    ) -> Moments:
        """The same for the moments, with chi at the problem's `nu` and G at its `tau`."""
        typed: Any = self.parse_options(options)
        if self.has_moments_apart:
            problem, typed = _agreeing_on_nu(problem, typed)
        context = context or Context()
        self.admit(problem, typed)
        singles = [problem] if self.shares_temperatures else problem.by_temperature()
        with threadpool_limits(context.threads):
            parts = [self._observed_moments(single, typed, context) for single in singles]
        return self.stamp(join_moments(parts), problem, typed)

    def _observed_moments(self, problem: Problem, options: OptionsT, context: Context) -> Moments:
        """Its `compute` is heeded if that is newer than its `compute_moments`."""
        newest = next(c for c in type(self).__mro__ if {"compute", "compute_moments"} & {*vars(c)})
        has_its_own = "compute_moments" in vars(newest)
        if not (self.has_moments_apart or has_its_own):
            return Engine.compute_moments(self, problem, options, context)
        if needs_grains(problem):
            grains = each_grain(problem, options, context.progress)
            return mean_moments(problem, (self.moments_of(*x, context.silent()) for x in grains))

        instrument = Instrument(problem, finite=self.finite, has_lines=True)
        posed = problem if problem.is_plain else instrument.posed
        compute = self.compute_moments if has_its_own else self.compute
        found: Any = compute(posed, options, context)
        if isinstance(found, Spectrum) and has_moments(found):
            if problem.tau:
                raise Refusal(f"{self.name} has no imaginary time. Drop --tau.")
            found = moments_in(found, problem.nu)
        if not isinstance(found, Moments) or found.weight.shape != posed.shape[:2]:
            raise Failure(
                f"{self.name} returned {found!r}, not Moments of the shape {posed.shape[:2]}. "
                "Build the result with Moments.of(problem, values, errors)."
            )
        return found if problem.is_plain else instrument.observe_moments(found)

    def _observed(self, problem: Problem, options: OptionsT, context: Context) -> Spectrum:
        if needs_grains(problem):
            grains = each_grain(problem, options, context.progress)
            return mean_spectrum(problem, (self(*grain, context.silent()) for grain in grains))
        instrument = self._instrument(problem, options)
        found = self._computed(instrument.posed, options, context)
        if instrument.has_lines and found.lines is None:  # a subclass has dropped them
            instrument = Instrument(problem, finite=self.finite, has_lines=False)
            found = self._computed(instrument.posed, options, context)
        return instrument.observe(found)

    def _instrument(self, problem: Problem, options: OptionsT) -> Instrument:
        if self.limits_resolution:
            return Instrument(problem, finite=self.finite, has_lines=False, has_gaussian=True)
        as_posed = replace(problem, eta=problem.width)
        has_lines = not self.has_spectrum or self.has_lines(as_posed, options)
        return Instrument(problem, finite=self.finite, has_lines=has_lines)

    def _computed(self, problem: Problem, options: OptionsT, context: Context) -> Spectrum:
        spectrum = self.compute(problem, options, context)
        if not isinstance(spectrum, Spectrum) or spectrum.values.shape != problem.shape:
            raise Failure(
                f"{self.name} returned {spectrum!r}, not a Spectrum of the shape {problem.shape}. "
                "Build the result with Spectrum.from_values(problem, values)."
            )
        if not np.isfinite([spectrum.values, spectrum.errors]).all():
            raise Failure(f"{self.name} returned values that are not finite.")
        return spectrum


class MomentsEngine(Engine[OptionsT]):
    """An engine that has moments and no spectrum. A subclass writes `compute_moments`."""

    has_spectrum = False

    @abstractmethod
    def compute_moments(self, problem: Problem, options: OptionsT, context: Context) -> Moments:
        """The moments, made with `Moments.of`."""

    def compute(self, problem: Problem, options: OptionsT, context: Context) -> Spectrum:
        return as_spectrum(self.compute_moments(problem, options, context), problem)


def _agreeing_on_nu(problem: Problem, options: Options) -> tuple[Problem, Any]:
    """An engine that `has_moments_apart` may have `nu` as an option, which follows the problem."""
    if "nu" not in type(options).model_fields:
        return problem, options
    if problem.nu:
        return problem, options.model_copy(update={"nu": problem.nu})
    return replace(problem, nu=tuple(np.ravel(options.model_dump()["nu"]).tolist())), options


@cache
def package_version(name: str) -> str:
    try:
        return version(name)
    except PackageNotFoundError:
        return "not installed"
