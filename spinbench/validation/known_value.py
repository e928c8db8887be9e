"""A number that an engine must reproduce, the problems that it is read from, and whom it is for."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from spinbench.validation.readings import Reading
from spinmodel import Engine, Model, Problem
from spinmodel.engine import Family

Applies = Callable[[Engine[Any]], bool]


@dataclass(frozen=True, eq=False)
class Setup:
    """What an engine is asked: the spectrum, or `for_moments`, of one problem or of the same at
    several sizes. `samples` is the most that a classical engine need draw. Several temperatures
    are only for an engine that shares its work between them."""

    problems: tuple[Problem, ...]
    options: Mapping[str, Any] = field(default_factory=dict)
    samples: int | None = None
    for_moments: bool = False

    def suits(self, engine: Engine[Any]) -> bool:
        if len(self.problems[0].kT) > 1 and not engine.shares_temperatures:
            return False
        return engine.takes(*self.options) and (self.for_moments or engine.has_spectrum)


@dataclass(frozen=True)
class KnownValue:
    """Read from the first of `setups` that suits the engine, and that it accepts.

    `tolerance` covers the method's own approximations; statistical errors are added to it.
    `otherwise` has what is expected under a convention that changes the physics.
    """

    name: str
    source: str
    applies: Applies
    setups: tuple[Setup, ...]
    reading: Reading
    expected: float
    tolerance: float
    otherwise: Mapping[str, float] = field(default_factory=dict)

    def is_for(self, engine: Engine[Any]) -> bool:
        return self.applies(engine) and any(each.suits(engine) for each in self.setups)

    def under(self, conventions: frozenset[str]) -> "KnownValue":
        """With the same relative tolerance."""
        for convention, expected in self.otherwise.items():
            if convention in conventions:
                tolerance = self.tolerance * abs(expected / self.expected)
                return replace(self, expected=expected, tolerance=tolerance)
        return self


def setup(
    model: Model, *sizes: Any, options: Mapping[str, Any] | None = None, **grid: Any
) -> Setup:
    return Setup(tuple(Problem.of(model, size, **grid) for size in sizes), options or {})


def moments_setup(
    model: Model,
    size: Any,
    *,
    options: Mapping[str, Any] | None = None,
    nu: tuple[float, ...] = (),
    tau: tuple[float, ...] = (),
    **grid: Any,
) -> Setup:
    problem = replace(Problem.of(model, size, omega=[0], **grid), nu=nu, tau=tau)
    return Setup((problem,), options or {}, for_moments=True)


def by_temperature(whole: Setup) -> dict[float, tuple[Setup, Setup]]:
    """The setups for each kT: all temperatures in one calculation, or else that one alone."""
    (problem,) = whole.problems
    return {
        single.kT.item(): (whole, replace(whole, problems=(single,)))
        for single in problem.by_temperature()
    }


def with_samples(setups: tuple[Setup, ...], samples: int) -> tuple[Setup, ...]:
    return tuple(replace(each, samples=samples) for each in setups)


def family_of(engine: Engine[Any]) -> Family:
    """The one that it states. A plug-in that states none is known by its other members."""
    if engine.family != "not stated":
        return engine.family
    if not engine.has_spectrum:
        return "series" if engine.takes("order", "nu") else "not stated"
    if engine.kind == "quantum":
        return "dmrg" if engine.takes("sources") else "exact"
    if "T_cl" in engine.checked:
        return "matched dynamics"
    return "dynamics" if engine.finite else "spin waves"


def of_family(*families: Family) -> Applies:
    return lambda engine: family_of(engine) in families


series = of_family("series")
dmrg = of_family("dmrg")
matched = of_family("matched dynamics")
spin_waves = of_family("spin waves")


def every(engine: Engine[Any]) -> bool:
    """But a series, which cannot resolve the lines from which these values are read."""
    return not series(engine)


def quantum(engine: Engine[Any]) -> bool:
    return engine.kind == "quantum" and every(engine)


def classical(engine: Engine[Any]) -> bool:
    return engine.kind == "classical" and every(engine)


def harmonic(engine: Engine[Any]) -> bool:
    """When cold and ordered, it gives linear spin waves."""
    return classical(engine) and family_of(engine) != "one loop"


def entangling(engine: Engine[Any]) -> bool:
    return engine.entangles


def harmonic_units(engine: Engine[Any]) -> bool:
    """When cold, it gives the generalized spin waves."""
    return entangling(engine) and harmonic(engine) and not matched(engine)
