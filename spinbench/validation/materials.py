"""Biquadratic exchange, form factors, a real spiral magnet, and a powder."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from spinbench.validation import readings
from spinbench.validation.judging.conventions import BARE_ANISOTROPY
from spinbench.validation.known_value import (
    KnownValue,
    classical,
    entangling,
    every,
    harmonic,
    quantum,
    setup,
    spin_waves,
    with_samples,
)
from spinbench.validation.models import bravais, chain, ladder
from spinbench.validation.ordered import FOR_A_COLD_PEAK, cold
from spinbench.validation.published import ENERGIES_ONLY
from spinmodel import Engine, Model, load_model

_SUNNY = "Sunny.jl's tests"


def material_values() -> Iterator[KnownValue]:
    yield from _aklt()
    yield from _biquadratic_magnons()
    yield from _form_factors()
    yield from _langasite()
    yield from _dimer_powder()


def _changed(model: Model, part: str, **keys: Any) -> Model:
    """With these keys in each of its "sites" or "bonds"."""
    definition = model.definition
    return load_model({**definition, part: [{**entry, **keys} for entry in definition[part]]})


def _aklt() -> Iterator[KnownValue]:
    model, source = load_model("bilinear-biquadratic-chain"), "Affleck, Kennedy, Lieb and Tasaki"
    # A ring of six and an open chain of seven both have six bonds.
    ring = setup(model, 6, q=[0.5, 0, 0], omega="-6:10:161", eta=0.4)
    open_chain = setup(model, 7, periodic=False, **ENERGIES_ONLY)
    energy = readings.diagnostic("ground_energy")
    yield KnownValue("AKLT, 6 bonds: energy", source, quantum, (ring, open_chain), energy, -4, 1e-6)
    r = np.arange(1, 6)
    correlations = 4 / 3 * ((-1 / 3) ** r + (-1 / 3) ** (6 - r)) / (1 + 3 * (-1 / 3) ** 6)
    weight, reading = 2 / 3 + float((-1.0) ** r @ correlations), readings.moment(0, 0)
    yield KnownValue("AKLT ring, h = 0.5: weight", source, quantum, (ring,), reading, weight, 0.002)


def _biquadratic_magnons() -> Iterator[KnownValue]:
    """The Neel state of cos(a) S . S + sin(a) (S . S)^2 / s^2 on the cubic lattice."""
    a, q = -0.4 * math.pi, np.array([0.5, 0, 0])
    g = 2 * np.cos(2 * np.pi * q).sum()
    for s in (1, 1.5):
        bilinear = bravais(s, [(offset, math.cos(a)) for offset in np.eye(3, dtype=int).tolist()])
        model = _changed(bilinear, "bonds", biquadratic=math.sin(a) / s**2)
        energy = (s * math.cos(a) - (2 * s - 2 + 1 / s) * math.sin(a)) * math.sqrt(36 - g**2)
        bare = {BARE_ANISOTROPY: s * (math.cos(a) - 2 * math.sin(a)) * math.sqrt(36 - g**2)}
        # A bare code's peak is up to 1.8 times as high, and must lie among the energies too.
        setups = cold(model, (2, 2, 2), 1.25 * energy, q=q, component="trace")
        setups = with_samples(setups, FOR_A_COLD_PEAK)
        name = f"biquadratic Neel state, s = {s:g}: energy"
        # 1%: the thermal shift and the time step of the engines that need thermal motion.
        yield KnownValue(
            name, _SUNNY, harmonic, setups, readings.peak(0), energy, energy / 100, bare
        )


def _form_factors() -> Iterator[KnownValue]:
    """Along its field, a ferromagnet of spins 1/2 has one line, of the weight (g f)^2 / 2."""

    def draws_no_samples(engine: Engine[Any]) -> bool:
        return every(engine) and not engine.takes("samples")

    values = {
        "Cu2+": 0.973743,
        "Ni2+": 0.971302,
        "Mn2+": 0.961898,
        "Cr3+": 0.964393,
        "Mn5+": 0.974846,
    }
    lattice = np.diag([1, 1, 2 * np.pi / math.sqrt(0.57)]).tolist()
    magnet = load_model({**chain(0.5, J=-1, field=4).definition, "lattice": lattice})
    grid: dict[str, Any] = {"q": [0, 0, 1], "component": "neutron"}
    for ion, f in values.items():
        model = _changed(magnet, "sites", ion={"name": ion, "j2_weight": 0.1})
        at_the_line = setup(model, 4, omega=[4], eta=1 / np.pi, **grid)
        name, reading = f"form factor of {ion}: 2 f^2", readings.value(0, 0)
        yield KnownValue(name, _SUNNY, draws_no_samples, (at_the_line,), reading, 2 * f**2, 4e-6)
    # The last ion again, for the engines that draw samples or need open ends: good to 1%.
    setups = (*cold(model, 4, 4, **grid), *cold(model, 4, 4, periodic=False, **grid))
    name = "neutron: first moment of a ferromagnet"
    yield KnownValue(name, _SUNNY, every, setups, readings.moment(0, 1), 8 * f**2, 0.08)


def _langasite() -> Iterator[KnownValue]:
    # The energy, the trace per site, and `perp` per cell with the spins in the ab plane.
    modes = [
        (4.7564, 0.199989, 0.4847),
        (4.4605, 0.119713, 0.1380),
        (4.0113, 0.396935, 0.9621),
        (3.9422, 0.913900, 2.2151),
        (3.9095, 0.017058, 0.0197),
        (3.8202, 0.048992, 0.1187),
        (3.3172, 0.038485, 0.0933),
        (2.8767, 2.057791, 2.3716),
        (2.6267, 0.022592, 0.0548),
    ]
    model, fwhm = load_model("langasite"), 0.005
    grid: dict[str, Any] = {"q": [0.41568, 0.56382, 0.76414], "omega": "2.5:4.9:2401"}
    grid |= {"eta": 0, "fwhm": fwhm}
    trace = (setup(model, 1, component="trace", **grid),)
    perp = (setup(model, 1, component="perp", options={"domain": 1}, **grid),)
    reading = readings.diagnostic("ground_energy_per_site")
    yield KnownValue("langasite: energy", _SUNNY, spin_waves, trace, reading, -16.356697 / 3, 1e-6)
    for energy, in_trace, in_perp in modes:
        name, window = f"langasite, {energy:.2f} meV", (energy - 3 * fwhm, energy + 3 * fwhm)
        position, weight = readings.centre_within(*window), readings.weight_within(*window)
        yield KnownValue(f"{name}: energy", _SUNNY, spin_waves, trace, position, energy, 0.001)
        # The source's cell holds k = 1/7 in place of 0.142646, which moves a weight by 0.1%.
        yield KnownValue(f"{name}: trace", _SUNNY, spin_waves, trace, weight, in_trace, 0.002)
        yield KnownValue(f"{name}: perp", _SUNNY, spin_waves, perp, weight, in_perp / 3, 0.002 / 3)


def _dimer_powder() -> Iterator[KnownValue]:
    def has_singlets(engine: Engine[Any]) -> bool:
        return quantum(engine) or (entangling(engine) and classical(engine) and not engine.finite)

    Q, d = 7.0, 0.5
    grid: dict[str, Any] = {"powder": Q, "omega": [1], "eta": 1 / np.pi, "periodic": False}
    weight, name = (1 - math.sin(Q * d) / (Q * d)) / 4, "dimer: powder average"
    setups, source = (setup(ladder(0), 1, **grid),), "1 - sin(Qd) / Qd"
    yield KnownValue(
        name, source, has_singlets, setups, readings.value(0, 0), weight, weight / 1000
    )
