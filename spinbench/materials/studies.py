"""The suite that answers, for one material: which classical method can be trusted, and when?

There is a study for each reference that reaches the model. One on a finite cluster has a twin on a
smaller cluster, which shows how far its size has converged.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import tomli_w

from classical.units import unit_levels
from comparisons.materials.exhibits import is_cold
from spinbench.chooser import Reference, references_reaching
from spinbench.materials.chains import dominant_chain
from spinbench.materials.wave_vectors import spread_over_zone
from spinbench.sizes import cube, large_cluster
from spinmodel import InputError, Model, Problem
from spinmodel.engine import Family
from spinmodel.files.text import parse_finite, parse_temperatures
from spinmodel.hamiltonian.shape import Shape
from spinmodel.hamiltonian.terms import BILINEAR
from spinmodel.measurement.lines import full_width
from spinmodel.measurement.problem import parse_widths

Table = dict[str, Any]

_TEMPERATURES = (0.01, 0.06, 0.12, 0.25, 0.5, 1, 4)  # times the temperature scale
_ETA = 0.05  # of the energy scale
_BUDGET_FOR_ONE, _BUDGET_FOR_MANY = 120, 300  # seconds on one core, for the references
_SHARES: dict[Family, float] = {
    "exact": 0.12,
    "dmrg": 0.4,
    "series": 0.25,
    "monte carlo": 0.3,
    "one loop": 0.2,
}
WARMEST_LOOP, _WARMEST_MONTE_CARLO = 0.15, 0.6  # times the temperature scale
_SMALL_SAMPLES, _LARGE_SAMPLES, _FEWEST_SAMPLES = 1024, 256, 32  # for one temperature
_TWIN_CELLS = 0.8  # of the larger cluster's, at most
_TWIN_SITES = 80  # of a large cluster's twin
_MOST_LEVELS = 32
_STRONG = 2.5  # times any other bond of its two sites


@dataclass(frozen=True)
class Question:
    """What is asked about a `model`, which a suite names as `source`.

    `needed_fwhm` is the resolution that the user stated, and `budget` the seconds on one core that
    the references may take. `effort` is that for each temperature, over the default for one.
    """

    model: Model
    source: Any
    kT: tuple[float, ...]
    eta: float
    fwhm: float
    component: str
    needed_fwhm: float | None
    budget: float
    effort: float
    weak_coupling: float = 0.0

    @classmethod
    def of(
        cls,
        model: Model,
        source: Any,
        kT: Any = None,
        eta: Any = None,
        fwhm: Any = None,
        component: str | None = None,
        budget: Any = None,
    ) -> "Question":
        if kT is None:
            kT = [_rounded(share * temperature_scale(model)) for share in _TEMPERATURES]
        temperatures = tuple(sorted(parse_temperatures(kT, model.energy_unit).tolist()))
        is_stated = eta is not None or fwhm is not None
        if eta is None:
            eta = 0 if fwhm else _rounded(_ETA * model.energy_scale)
        eta, fwhm = parse_widths(eta, fwhm, model.energy_unit)
        if budget is None:
            budget = _BUDGET_FOR_ONE if len(temperatures) == 1 else _BUDGET_FOR_MANY
        if not (seconds := parse_finite(budget)) > 0:
            raise InputError(f"--budget is a number of seconds on one core, as 600; got {budget!r}")
        needed = float(full_width(eta, np.array(fwhm))) if is_stated else None
        effort = seconds / len(temperatures) / _BUDGET_FOR_ONE
        component = component or "trace"
        return cls(model, source, temperatures, eta, fwhm, component, needed, seconds, effort)

    def problem(self, size: Shape) -> Problem:
        q = spread_over_zone(self.model, size)
        return Problem.of(
            self.model,
            size,
            kT=self.kT,
            q=q,
            component=self.component,
            eta=self.eta,
            fwhm=self.fwhm,
        )

    def up_to(self, warmest: float) -> "Question":
        """At its temperatures up to so many times the temperature scale."""
        limit = warmest * temperature_scale(self.model)
        return replace(self, kT=tuple(kT for kT in self.kT if kT <= limit))

    def reaching(self, family: Family, size: Shape, **how: Any) -> Iterator[Reference]:
        if not self.kT:
            return iter(())
        seconds = _SHARES[family] * self.budget
        return references_reaching(self.problem(size), seconds, [family], **how)


def suite_text(question: Question) -> str:
    summary = (
        "Each classical method is scored against every quantum reference that reaches this model. "
        "The verdicts weigh all of those scores."
    )
    suite = {
        "title": f"Can classical spin dynamics be trusted for {question.model.name}?",
        "summary": " ".join([summary, *unit_hints(question.model)]),
        "studies": studies_for(question),
    }
    heading = "# Made by `spinbench run` for this model. Edit it, and run it as a suite.\n"
    return heading + tomli_w.dumps(suite)


def studies_for(question: Question) -> list[Table]:
    model = question.model
    if not any(model.extended_axes):
        return [_molecule(question)]
    monte_carlo = list(_monte_carlo(question))
    of_lattice = [*_series(question), *monte_carlo, *_one_loop(question)]
    if (chain := dominant_chain(model)) is not None:
        source = _plain(chain.model.definition)
        question = replace(
            question, model=chain.model, source=source, weak_coupling=chain.weak_coupling
        )
    elif monte_carlo and sum(model.extended_axes) > 1 and question.up_to(WARMEST_LOOP) == question:
        return of_lattice  # a small piece of a cold plane would add nothing
    return [*of_lattice, *_small_clusters(question), *_long_chains(question)]


def _molecule(question: Question) -> Table:
    size, engines = Shape.of(1), _engines(question.model)
    seconds = question.budget
    exact = references_reaching(question.problem(size), seconds, ["exact"], own_cluster=True)
    return _study("The exact spectrum", question, size, next(exact, None), engines, _SMALL_SAMPLES)


def _series(question: Question) -> Iterator[Table]:
    """It has every temperature and engine, so that each gets a row even if nothing judges it."""
    size, engines = large_cluster(question.model), _engines(question.model)
    series = next(question.reaching("series", size), None)
    yield _study("The infinite lattice", question, size, series, engines, _LARGE_SAMPLES)


def _monte_carlo(question: Question) -> Iterator[Table]:
    question, model = question.up_to(_WARMEST_MONTE_CARLO), question.model
    size, twin = large_cluster(model), large_cluster(model, _TWIN_SITES)
    if (reference := next(question.reaching("monte carlo", size), None)) is None:
        return
    engines = _engines(model)
    yield _study("Monte Carlo", question, size, reference, engines, _LARGE_SAMPLES)
    if twin != size:
        waves = [name for name in engines if name.endswith("swt")]
        yield _study("Monte Carlo on a smaller cluster", question, twin, reference, waves)


def _one_loop(question: Question) -> Iterator[Table]:
    question, size = question.up_to(WARMEST_LOOP), large_cluster(question.model)
    if (reference := next(question.reaching("one loop", size), None)) is not None:
        engines = _engines(question.model)
        yield _study("One loop", question, size, reference, engines, _LARGE_SAMPLES)


def _small_clusters(question: Question) -> Iterator[Table]:
    model = question.model
    fewest_cells = max(2 ** sum(model.extended_axes), 3)
    reaching = question.reaching("exact", cube(model, 4), fewest_cells=fewest_cells)
    if (largest := next(reaching, None)) is None:
        return
    most = _TWIN_CELLS * largest.size.n_cells
    if (smaller := next((each for each in reaching if each.size.n_cells <= most), None)) is None:
        return
    engines = _engines(model, with_matched=True)
    study = _study("A small cluster", question, largest.size, largest, engines, _SMALL_SAMPLES)
    twin = _study(
        "A smaller cluster", question, smaller.size, smaller, _engines(model), _LARGE_SAMPLES
    )
    yield from (study, twin | {"q": sorted({*study["q"], *twin["q"]}), "off_grid": True})


def _long_chains(question: Question) -> Iterator[Table]:
    """The ground state stands for the coldest temperatures."""
    model = question.model
    if not any(is_cold(model, kT) for kT in question.kT):
        return
    question = replace(question, kT=(0.0,))
    if (dmrg := next(question.reaching("dmrg", cube(model, 4)), None)) is None:
        return
    waves = [name for name in _engines(model) if name.endswith("swt")]
    study = _study("A long chain's ground state", question, dmrg.size, dmrg, waves)
    shorter = cube(model, 2 * round(dmrg.size.n_cells / 3))
    twin = _study("A shorter chain's ground state", question, shorter, dmrg, [])
    yield from (study, twin | {"q": study["q"]})


def _study(
    name: str,
    question: Question,
    size: Shape,
    reference: Reference | None,
    engines: list[str],
    samples: int = _FEWEST_SAMPLES,
) -> Table:
    judges: Table = {"material": question.model.name}
    if question.needed_fwhm:
        judges["needed_fwhm"] = question.needed_fwhm
    if question.weak_coupling:
        judges["weak_coupling"] = question.weak_coupling
        name = f"{name}, without the bonds between chains"
    study = {
        "name": name,
        "judges": judges,
        "model": question.source,
        "size": str(size),
        "kT": list(question.kT),
        "q": spread_over_zone(question.model, size),
        "component": question.component,
        "eta": question.eta,
        "fwhm": question.fwhm,
        "samples": _affordable(samples, question, levels=2),
        "engines": [_engine(name, question, samples) for name in engines],
    }
    if reference is not None:
        options = dict(reference.options)
        study["open"] = not reference.periodic
        study["reference"] = {
            "name": reference.engine.name,
            "options": options,
            "may_decline": True,
        }
    return study


def _engine(name: str, question: Question, samples: int) -> Table:
    entry: Table = {"name": name, "may_decline": True}
    if name.startswith("gll"):
        levels = max(unit_levels(question.model))
        entry["options"] = {"samples": _affordable(samples, question, levels)}
    return entry


def _affordable(samples: int, question: Question, levels: int) -> int:
    """Fewer for units of many levels, whose steps cost more; and in proportion to the budget."""
    share = question.effort * min(1, (3 / levels) ** 2)
    return _FEWEST_SAMPLES * max(1, round(samples * share / _FEWEST_SAMPLES))


def _engines(model: Model, *, with_matched: bool = False) -> list[str]:
    """For single spins 1/2, SU(N) and dipole methods are the same."""
    levels = max(unit_levels(model))
    names = ["lswt", "ll-sc"]
    if 2 < levels <= _MOST_LEVELS:
        names += ["glswt", "gll-sc"]
    if with_matched and levels <= _MOST_LEVELS:
        names.append("gll-matched")
    return names


def unit_hints(model: Model) -> Iterator[str]:
    """Name an antiferromagnetic bond that outweighs all others of its sites, and is no unit."""
    if any(len(unit) > 1 for unit in model.units):
        return
    for bond in model.pair_terms:
        others = [
            term.flip_cost
            for term in model.pair_terms
            if term is not bond and {*term.sites} & {*bond.sites}
        ]
        is_dimer = (
            bond.degrees == BILINEAR and len({*bond.sites}) == 2 and np.trace(bond.tensor) > 0
        )
        if is_dimer and bond.flip_cost >= _STRONG * max(others, default=0):
            first, second = (model.sites[site].name for site in bond.sites)
            yield (
                f"The bond from {first} to {second} is much stronger than any other of those "
                "sites. Give it `entangled = true`: as one unit, the pair is described far better."
            )
            return


def temperature_scale(model: Model) -> float:
    """Larger spins order at a higher temperature, for the same energy of a spin flip."""
    return model.energy_scale * max(1, max(site.spin for site in model.sites) / 1.5)


def _rounded(value: float) -> float:
    return float(f"{value:.2g}")


def _plain(data: Any) -> Any:
    """Frozen data as what TOML can hold."""
    if isinstance(data, dict):
        return {key: _plain(value) for key, value in data.items() if value is not None}
    return [_plain(item) for item in data] if isinstance(data, tuple | list) else data
