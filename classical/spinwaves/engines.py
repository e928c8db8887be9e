"""Linear spin waves about the classical ground state, on the infinite lattice."""

import copy
import math
import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Annotated, Any, ClassVar, Literal, Self, TypeVar

import numpy as np
from pydantic import BeforeValidator, Field
from threadpoolctl import threadpool_limits

from classical.biquadratic import check_terms
from classical.spinwaves.bogoliubov import REGULATOR, spin_wave_modes
from classical.spinwaves.domains import Domain
from classical.spinwaves.magnet import Magnet
from classical.spinwaves.order import Order, Start, find_order
from classical.spinwaves.search.candidates import MOST_BOSONS
from classical.spinwaves.search.following import Trail
from classical.spinwaves.search.ground_state import UNSTABLE
from classical.units import (
    Anisotropy,
    check_levels,
    dipole_units,
    entangled_units,
    unit_levels,
)
from spinmodel import (
    Cluster,
    Context,
    Engine,
    InputError,
    Lines,
    Model,
    Options,
    Problem,
    Refusal,
    Spectrum,
)
from spinmodel.arrays import Floats, Ints
from spinmodel.files.text import parse_finite
from spinmodel.hamiltonian.pieces import connected_pieces, primitive
from spinmodel.hamiltonian.shape import Shape, box_lengths
from spinmodel.hamiltonian.spin_symmetry import FAINT_ANISOTROPY, has_faint_anisotropy
from spinmodel.measurement.caveat import Caveat, name_q
from spinmodel.measurement.probe import Probe

# A weight is set by the regulator if a firmer one lowers it by this share, and by this much.
_FIRMER_REGULATOR = 4 * REGULATOR
_DIVERGENT_SHARE, _DIVERGENT_WEIGHT = 0.01, 1e-3


def _parse_directions(value: Any) -> list[list[float]]:
    """Vectors from nested lists, or from text such as "0,0,1; 0,0,-1"."""
    items = re.findall(r"[^\s,;()\[\]]+", value) if isinstance(value, str) else value
    numbers = [parse_finite(item) for item in np.array(items, dtype=object).ravel()]
    if not numbers or len(numbers) % 3:
        raise InputError(f'expected three numbers per spin, as "0,0,1; 0,0,-1"; got {value!r}')
    directions = np.reshape(numbers, (-1, 3))
    if not directions.any(axis=1).all():
        raise InputError("a spin's direction cannot be 0,0,0; give it one")
    return directions.tolist()


def _parse_domain(value: Any) -> int | str:
    if str(value).strip().casefold() == "all":
        return "all"
    if not re.fullmatch(r"\s*[1-9][0-9]*\s*", str(value)):
        raise InputError(f'expected "all", or the number of a domain from 1 up; got {value!r}')
    return int(value)


Directions = Annotated[tuple[tuple[float, float, float], ...], BeforeValidator(_parse_directions)]


class SpinWaveOptions(Options):
    cell: Annotated[tuple[int, int, int], BeforeValidator(box_lengths)] | None = Field(
        None, description="the magnetic cell, in cells of the model; by default it is searched for"
    )
    start: Directions | None = Field(
        None, description="a direction for each spin of `cell`; the nearest minimum is taken"
    )
    domain: Annotated[Literal["all"] | int, BeforeValidator(_parse_domain)] = Field(
        "all", description="1, 2, ... for that domain alone, with no average over symmetries"
    )


class DipoleSpinWaveOptions(SpinWaveOptions):
    anisotropy: Anisotropy = "renormalised"


OptionsT = TypeVar("OptionsT", bound=SpinWaveOptions)


class SpinWaves(Engine[OptionsT]):
    """What the harmonic engines share with those of one loop."""

    finite = False
    reads_terms = True
    reads_probe = True
    checked: ClassVar[tuple[str, ...]] = ("ground_energy_per_site", "ordered_moment", "domains")

    def check(self, problem: Problem, options: OptionsT) -> None:
        model, n_cells = problem.model, math.prod(options.cell or ())
        if np.isinf(problem.kT).any():
            raise Refusal(
                f"{self.name} has a Bose factor, which diverges at kT = inf. Use a finite kT, or "
                "gll-sc or ll-sc."
            )
        check_terms(model, self.entangles, self.name)
        if self.entangles:
            check_levels(model, MOST_BOSONS, self.name, "lswt")
        levels = unit_levels(model) if self.entangles else [2] * len(model.sites)
        if (bosons := n_cells * sum(N - 1 for N in levels)) > 2 * MOST_BOSONS:
            raise Refusal(
                f"this magnetic cell has {bosons:,} spin-wave modes, and {self.name} takes "
                f"{2 * MOST_BOSONS:,}. Use a smaller `cell`, or gll-sc or ll-sc at a low kT."
            )
        if options.start is not None and len(options.start) != n_cells * len(model.sites):
            raise InputError(
                f"`start` has {len(options.start)} directions, and the magnetic cell has "
                f"{n_cells * len(model.sites)} spins. Give one for each site, cell by cell with "
                "the last axis fastest, and the cell as --option cell=a,b,c."
            )


class _Harmonic(SpinWaves[SpinWaveOptions]):
    family = "spin waves"
    shares_temperatures = True
    trail: Trail | None = None

    def following(self, *, searches: bool = False) -> Self:
        """A copy that starts from the ground states which it has met, and so is never cached.

        With `searches` it still searches each time, and adds what it finds to those states.
        """
        follower = copy.copy(self)
        follower.trail = replace(self.trail or Trail(), is_followed=not searches)
        return follower

    def resolution(self, problem: Problem, options: SpinWaveOptions) -> float:
        return 0.0

    def compute(self, problem: Problem, options: SpinWaveOptions, context: Context) -> Spectrum:
        grain = None if problem.grain is None else problem.grain.tobytes()
        trail = replace(self.trail or Trail(), label=grain)
        with threadpool_limits(1):  # on matrices this small, threads only wait for each other
            if self.trail and trail.is_followed:
                with suppress(Refusal):  # it may be unstable at a q of the problem's alone
                    return self._spectrum(problem, options, trail)
            return self._spectrum(problem, options, replace(trail, is_followed=False))

    def _spectrum(self, problem: Problem, options: SpinWaveOptions, trail: Trail) -> Spectrum:
        classes = problem.probe.site_classes
        orders = find_orders(problem.model, classes, options, self.entangles, trail)
        shown = [chosen_domains(order, orders, options) for order in orders]
        spectrum = harmonic_spectrum(problem, orders, shown, options)
        if has_faint_anisotropy(problem.model):
            return replace(spectrum, warnings=(*spectrum.warnings, Caveat(FAINT_ANISOTROPY)))
        return spectrum


def find_orders(
    model: Model,
    site_classes: Sequence[int],
    options: SpinWaveOptions,
    entangles: bool,
    trail: Trail | None = None,
) -> list[Order]:
    """The order of each part of the model that is not coupled to the others."""
    if not entangles:
        model = replace(model, units=tuple((site,) for site in range(len(model.sites))))
    pieces = connected_pieces(model, site_classes)
    cell, start = options.cell, None
    if options.start is not None:
        positions = np.array([site.position for site in model.sites])
        start = Start(np.reshape(options.start, (-1, len(positions), 3)), positions)
        cell = cell or (1, 1, 1)
    if start is None or start.has_distinct_places:
        pieces = [primitive(piece) for piece in pieces]
    orders = []
    for piece in pieces:
        if entangles:
            units = entangled_units(Cluster(piece.model, Shape.of(1), periodic=False))
        else:
            units = dipole_units(piece.model, getattr(options, "anisotropy", "renormalised"))
        is_free = piece.model.flip_energy == 0
        magnet = Magnet(piece.model, units, (model if is_free else piece.model).energy_scale)
        orders.append(find_order(piece, magnet, cell, start, trail or Trail()))
    return orders


def harmonic_spectrum(
    problem: Problem, orders: list[Order], shown: list[list[Domain]], options: SpinWaveOptions
) -> Spectrum:
    """The sum over the `orders`, and over the domains of each that are `shown`."""
    parts = [
        _domain_lines(problem, order, domain, options)
        for order, domains in zip(orders, shown, strict=True)
        for domain in domains
    ]
    energies, weights, excesses = zip(*parts, strict=True)
    weight = np.concatenate(weights, axis=2)
    divergent = sum(excesses) > _DIVERGENT_SHARE * weight.sum(axis=2) + _DIVERGENT_WEIGHT
    doubts = dict.fromkeys(text for order in orders for text in order.doubts)
    return Spectrum.from_lines(
        problem,
        Lines(np.concatenate(energies, axis=1), weight[None]),
        diagnostics=_diagnostics(problem, orders, [domains[0] for domains in shown], options),
        warnings=[*_divergences(problem, divergent), *doubts],
    )


def domain_probe(problem: Problem, order: Order, domain: Domain, options: SpinWaveOptions) -> Probe:
    """The probe of the order's own state that measures this domain."""
    probe = domain.seen_by(Probe(problem.probe.weights[:, :, list(order.piece.origins)]))
    if options.domain != "all":
        return probe
    return probe.averaged(order.ground.expansion.state.cell.magnet.symmetry.continuous)


def chosen_domains(order: Order, orders: list[Order], options: SpinWaveOptions) -> list[Domain]:
    if options.domain == "all":
        return order.domains
    count = max(len(each.domains) for each in orders)
    if options.domain > count:
        raise InputError(
            f"there is no domain {options.domain}: this state has {count} with distinct spectra. "
            'Give a number up to that, or "all".'
        )
    return [order.single_domain(options.domain - 1, keep_orientation=options.start is not None)]


def _domain_lines(
    problem: Problem, order: Order, domain: Domain, options: SpinWaveOptions
) -> tuple[Floats, Floats, Floats]:
    """One domain's share: line energies (n_q, n), weights (n_kT, n_q, n), and the weight
    (n_kT, n_q) that a firmer regulator would remove.

    A mode is created at +w with the factor 1 + n(w), and absorbed at -w with the factor n(w).
    """
    expansion = order.ground.expansion
    magnet = expansion.state.cell.magnet
    probe = domain_probe(problem, order, domain, options)

    def lines(rows: Ints, regulator: float) -> tuple[Floats, Floats, Floats]:
        q = problem.q[rows] @ order.piece.basis.T
        modes = spin_wave_modes(expansion, domain.wave_vectors(q), regulator)
        energy = modes.energy * magnet.scale
        with np.errstate(divide="ignore", over="ignore"):
            occupation = 1 / np.expm1(np.abs(energy) / problem.kT[:, None, None])
        strength = (
            order.piece.share * domain.share * modes.strength(domain.phases(q), probe.at(rows))
        )
        return energy, strength * np.where(energy > 0, 1 + occupation, occupation), modes.curvature

    energies, weights, excesses = [], [], []
    for rows in expansion.hamiltonian.batches(np.arange(len(problem.q))):
        energy, weight, curvature = lines(rows, REGULATOR)
        if curvature.min() < UNSTABLE:
            q = problem.q[rows]
            raise Refusal(
                f"this state is unstable at q = {name_q(q[curvature < UNSTABLE])}: its spin waves "
                "have imaginary energies there. Leave out `cell` and `start`, or give a cell that "
                "holds the true order."
            )
        excess = np.zeros(weight.shape[:2])
        soft = curvature < _FIRMER_REGULATOR
        if soft.any():
            _, firmer_weight, _ = lines(rows[soft], _FIRMER_REGULATOR)
            excess[:, soft] = (weight[:, soft] - firmer_weight).sum(axis=2)
        energies.append(energy)
        weights.append(weight)
        excesses.append(excess)
    return np.vstack(energies), np.hstack(weights), np.hstack(excesses)


def _divergences(problem: Problem, divergent: np.ndarray) -> list[Caveat]:
    """A warning for each set of temperatures that has the same `divergent` (n_kT, n_q) points."""
    caveats = []
    for points in np.unique(divergent, axis=0):
        if not points.any():
            continue
        q, kT = problem.q[points], problem.kT[(divergent == points).all(axis=1)]
        text = (
            f"a Goldstone mode's intensity diverges at q = {name_q(q)}. The value there is set by "
            "a regulator and is not physical; move q off that point."
        )
        caveats.append(Caveat(text, kT=kT, q=q, divergent=True))
    return caveats


def _diagnostics(
    problem: Problem, orders: list[Order], domains: list[Domain], options: SpinWaveOptions
) -> dict[str, Any]:
    """The vectors describe the first domain shown, of the piece with the largest moment."""
    pairs = list(zip(orders, domains, strict=True))
    box = options.cell or np.lcm.reduce([order.box(domain) for order, domain in pairs])
    order, domain = max(pairs, key=lambda pair: round(pair[0].moment, 6))
    vectors = {
        "ordering_vector": order.ordering_vector(domain),
        "ordered_dipole": order.direction(domain),
    }
    state = order.ground.expansion.state
    if state.k is not None:
        vectors["spiral_axis"] = domain.rotation @ state.cell.magnet.spiral_axis
    return {
        "cell": ",".join(map(str, box)),
        "ground_energy_per_site": sum(each.piece.share * each.energy_per_site for each in orders),
        "ordered_moment": order.moment,
        "domains": max(len(each.domains) for each in orders),
    } | {name: np.tile(vector, (len(problem.kT), 1)) for name, vector in vectors.items()}


class GLSWT(_Harmonic):
    """Generalized spin waves of the entangled units: N - 1 bosons each.

        H = E_0 + (1/2) sum_q x_q+ H(q) x_q,      x_q = (b_q, b+_-q)

    about the classical ground state, which is searched for, and averaged over its domains. `cell`,
    `start` and `domain` choose one instead. The result is exact lines at any q of the infinite
    lattice, with Bose factors and no elastic line. An order that is incommensurate and no simple
    spiral is refused. After Muniz, Kato and Batista, Prog. Theor. Exp. Phys. 2014, 083I01.

    >>> import spinbench
    >>> found = spinbench.spectrum("ladder", engine="glswt", q=[0, 1, 0])
    >>> found.lines.energy.max().round(4).item()  # sqrt(1 + 2 Jp)
    1.2649
    """

    name = "glswt"
    options = SpinWaveOptions
    entangles = True


class LSWT(_Harmonic):
    """Linear spin waves of single dipoles.

    It is `glswt` with one Holstein-Primakoff boson per spin, and `entangled` ignored. `anisotropy`
    is as for `ll`.

    >>> import spinbench
    >>> found = spinbench.spectrum("heisenberg-chain", engine="lswt", q=[0.25, 0, 0])
    >>> found.lines.energy.max().round(4).item()  # 2 J s
    1.0
    """

    name = "lswt"
    options = DipoleSpinWaveOptions
