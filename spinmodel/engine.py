"""The contract between an engine and the rest of spinbench."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cache
from importlib.metadata import PackageNotFoundError, version
from typing import Annotated, Any, ClassVar, Generic, Literal, TypeVar

import numpy as np
from numpy.typing import NDArray
from pydantic import Field
from threadpoolctl import threadpool_limits

from spinmodel.errors import Failure, Refusal
from spinmodel.files.schema import Schema
from spinmodel.instrument.observation import Instrument
from spinmodel.machine import format_bytes, usable_cores, usable_memory
from spinmodel.measurement.probe import COMPONENT_AXES
from spinmodel.measurement.problem import Problem
from spinmodel.measurement.spectrum import Spectrum, join_temperatures
from spinmodel.provenance import note_import

Arrays = dict[str, NDArray[Any]]


class Options(Schema):
    """An engine's typed options. Subclass it with one pydantic field per option."""


class StochasticOptions(Options):
    """The options behind `--samples` and `--seed`."""

    samples: Annotated[int, Field(ge=2)] = 2048
    seed: Annotated[int, Field(ge=0)] = 0


@dataclass(frozen=True)
class Context:
    """What an engine may use while it runs. None of it changes the result.

    `progress(fraction)` reports the share of the work done. `remember(key, compute)` returns the
    arrays that `compute()` gave earlier for the same JSON `key`, if a cache has them: the way to
    share a ground state between engines.
    """

    threads: int = field(default_factory=usable_cores)
    progress: Callable[[float], None] = lambda fraction: None
    remember: Callable[[Any, Callable[[], Arrays]], Arrays] = lambda key, compute: compute()


OptionsT = TypeVar("OptionsT", bound=Options)


class Engine(ABC, Generic[OptionsT]):
    """One stateless call: a problem and typed options in, a `Spectrum` out, or a `Refusal`.

    A subclass sets `name` and writes `compute`; the rest has defaults. Its docstring's first
    line is its entry in `spinbench list`.
    """

    name: ClassVar[str]
    options: ClassVar[type[Options]] = Options
    kind: ClassVar[Literal["classical", "quantum"]] = "classical"
    backends: ClassVar[tuple[str, ...]] = ()
    """The distributions, besides NumPy and SciPy, whose versions the result depends on."""
    finite: ClassVar[bool] = True
    """False for a method on the infinite lattice, which takes any q and ignores the size."""
    entangles: ClassVar[bool] = False
    """True for a classical method that treats each entangled unit as one SU(N) state."""
    shares_temperatures: ClassVar[bool] = False
    """True if one calculation serves every kT, so that a suite must not split them up."""
    has_spectrum: ClassVar[bool] = True
    """False if it has only the diagnostics `moments` and `chi` with their errors; S is then NaN."""
    reads_terms: ClassVar[bool] = False
    """True if it takes H from `terms`. If not, it is refused a model with `further_terms`."""
    reads_probe: ClassVar[bool] = False
    """True if it measures `problem.probe`. If not, it is asked only for xx, yy, zz or the trace."""
    checked: ClassVar[tuple[str, ...]] = ()
    """The diagnostics that `spinbench check` compares, besides the spectrum."""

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

    @abstractmethod
    def compute(self, problem: Problem, options: OptionsT, context: Context) -> Spectrum:
        """The spectrum, made with `Spectrum.from_values` or `Spectrum.from_lines`."""

    def check(self, problem: Problem, options: OptionsT) -> None:
        """Raise `Refusal`, at once, for a problem outside the method's reach."""

    def memory(self, problem: Problem, options: OptionsT) -> float:
        """An estimate, made at once, of the peak bytes that `compute` needs."""
        return 64.0 * np.prod(problem.shape)

    def smaller(self, problem: Problem, options: OptionsT, limit: float) -> str:
        """What to try instead when `problem` needs more than `limit` bytes."""
        return "Use a smaller size, or fewer q or temperatures."

    def resolution(self, problem: Problem, options: OptionsT) -> float | None:
        """None if the calculation depends on eta and omega themselves.

        An engine that returns lines gives a number instead, such as its bin width or 0: a cached
        result with the same number is broadened again rather than recomputed.
        """
        return None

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

    def stamp(self, spectrum: Spectrum, problem: Problem, options: OptionsT) -> Spectrum:
        """`spectrum` with the resolved inputs, the seed and the package versions recorded."""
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
        self.admit(problem, typed)
        with threadpool_limits(context.threads):
            if problem.is_plain:
                spectrum = self._computed(problem, typed, context)
            elif self.shares_temperatures:
                spectrum = self._observed(problem, typed, context)
            else:  # one at a time, since joined temperatures lose their lines
                singles = (replace(problem, kT=kT) for kT in np.split(problem.kT, len(problem.kT)))
                spectrum = join_temperatures([self._observed(p, typed, context) for p in singles])
        return self.stamp(spectrum, problem, typed)

    def _observed(self, problem: Problem, options: OptionsT, context: Context) -> Spectrum:
        instrument = self._instrument(problem, options)
        found = self._computed(instrument.posed, options, context)
        if not self.has_spectrum:
            return instrument.observe_moments(found)
        if instrument.has_lines and found.lines is None:  # a subclass has dropped them
            instrument = Instrument(problem, finite=self.finite, has_lines=False)
            found = self._computed(instrument.posed, options, context)
        return instrument.observe(found)

    def _instrument(self, problem: Problem, options: OptionsT) -> Instrument:
        resolution = self.resolution(replace(problem, eta=problem.width), options)
        has_lines = resolution is not None or not self.has_spectrum
        return Instrument(problem, finite=self.finite, has_lines=has_lines)

    def _computed(self, problem: Problem, options: OptionsT, context: Context) -> Spectrum:
        spectrum = self.compute(problem, options, context)
        if not isinstance(spectrum, Spectrum) or spectrum.values.shape != problem.shape:
            raise Failure(
                f"{self.name} returned {spectrum!r}, not a Spectrum of the shape {problem.shape}. "
                "Build the result with Spectrum.from_values(problem, values)."
            )
        if self.has_spectrum and not np.isfinite([spectrum.values, spectrum.errors]).all():
            raise Failure(f"{self.name} returned values that are not finite.")
        return spectrum


@cache
def package_version(name: str) -> str:
    try:
        return version(name)
    except PackageNotFoundError:
        return "not installed"
