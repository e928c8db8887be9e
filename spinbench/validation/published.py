"""Published values, and those of independent programs.

A tolerance is one unit in the last digit of the source, unless a comment says otherwise.
"""

from collections.abc import Iterator
from typing import Any

from spinbench.validation import readings
from spinbench.validation.known_value import (
    KnownValue,
    by_temperature,
    dmrg,
    moments_setup,
    of_family,
    quantum,
    setup,
    spin_waves,
)
from spinbench.validation.models import bravais, chain, ladder
from spinmodel import Engine, Model, load_model

_ALPS = "ALPS tutorials"
_LONGEST = 600  # seconds
_INDEPENDENT = "independent calculation"
QMC_SOURCE = "QMC: Burkard, Schneider and Sbierski, Dyn-HTE"
# kT chi_zz(r, i nu_n) of the infinite S = 1/2 chain, by worm QMC on 256 sites:
# kT, n, and (value, standard error) at r = 0 and r = 1
CHAIN_QMC = [
    (1.0, 0, (0.22821, 8e-5), (-0.05752, 21e-5)),
    (0.5, 0, (0.18493, 13e-5), (-0.08172, 20e-5)),
    (0.25, 0, (0.12551, 16e-5), (-0.07761, 19e-5)),
    (1.0, 1, (0.00650, 3e-5), (-0.00320, 3e-5)),
    (0.5, 1, (0.01829, 5e-5), (-0.00896, 5e-5)),
    (0.25, 1, (0.02985, 6e-5), (-0.01488, 6e-5)),
]
_EDGES: list[list[float]] = [[0, 1, 0], [0.5, 1, 0]]
ENERGIES_ONLY: dict[str, Any] = {"q": [0, 0, 0], "omega": "0:1:3", "eta": 2.0}


def published_values() -> Iterator[KnownValue]:
    yield from _levels()
    yield from _tilted_clusters()
    yield from _spectra()
    yield from _susceptibilities()
    yield from _monte_carlo()
    yield from _long_chains()


def _levels() -> Iterator[KnownValue]:
    rows: list[tuple[str, Model, int, float | None, float | None, float, str]] = [
        ("6-rung ladder, Jp = J", ladder(1), 6, -7.01325, 0.62657, 1e-5, _ALPS),
        ("8-rung ladder, Jp = J", ladder(1), 8, -9.28325, 0.55740, 1e-5, _ALPS),
        ("S = 1/2 ring of 12", chain(0.5), 12, -5.38739, 0.35585, 1e-5, _ALPS),
        ("S = 1/2 ring of 16", chain(0.5), 16, -7.14230, 0.27019, 1e-5, _ALPS),
        ("S = 1 ring of 6", chain(1), 6, None, 0.72063, 1e-5, _ALPS),
        ("S = 1 ring of 8", chain(1), 8, None, 0.59356, 1e-5, _ALPS),
        (
            "S = 3/2 ladder",
            ladder(1, 1.5, 0.2),
            3,
            -16.6896771,
            16.6896771 - 15.8422976,
            1e-7,
            "HPhi's tests",
        ),
        ("8-rung ladder, Jp = 0.3", ladder(0.3), 8, -6.304944159, None, 1e-9, _INDEPENDENT),
    ]
    for title, model, size, energy, gap, tolerance, source in rows:
        setups = (setup(model, size, **ENERGIES_ONLY),)
        for name, expected in (("ground_energy", energy), ("gap", gap)):
            if expected is not None:
                text = f"{title}: {name.replace('_', ' ')}"
                yield KnownValue(
                    text, source, quantum, setups, readings.diagnostic(name), expected, tolerance
                )


def _tilted_clusters() -> Iterator[KnownValue]:
    """The triangular lattice's vectors are at 60 degrees. A third cluster is a shared check."""
    square = bravais(0.5, [([1, 0, 0], 1), ([0, 1, 0], 1)])
    triangular = bravais(0.5, [([1, 0, 0], 1), ([0, 1, 0], 1), ([1, -1, 0], 1)])
    rows = [
        ("square lattice, tilted cluster of 10", square, "3,1;-1,3", -7.300068072, _INDEPENDENT),
        (
            "triangular lattice, tilted cluster of 12",
            triangular,
            "2,2;-2,4",
            -7.323961625,
            "XDiag's tests",
        ),
    ]
    for title, model, edges, energy, source in rows:
        setups, reading = (
            (setup(model, edges, **ENERGIES_ONLY),),
            readings.diagnostic("ground_energy"),
        )
        yield KnownValue(f"{title}: ground energy", source, quantum, setups, reading, energy, 1e-9)


def _spectra() -> Iterator[KnownValue]:
    def of_units(engine: Engine[Any]) -> bool:
        return engine.entangles and spin_waves(engine)

    energies = [-1, 0, 0.75, 1.25]
    triplons = setup(ladder(0.2), 1, q=_EDGES, component="trace", omega=[0, 0.5, 1, 1.5], eta=0.15)
    warm = setup(ladder(0.3), 4, kT=1, q=[0.5, 1, 0], omega=energies)
    large_d = setup(
        load_model("large-d-chain"), 6, kT=0.5, q=[0.5, 0, 0], component="trace", omega=energies
    )
    rows = [
        ("GLSWT ladder, h = 0", triplons, 0, [0.0425516, 0.1237108, 1.0795751, 0.4927039]),
        ("GLSWT ladder, h = 0.5", triplons, 1, [0.1485312, 0.9444077, 1.2612861, 0.1685055]),
        (
            "4-rung ladder, kT = 1, h = 0.5",
            warm,
            0,
            [0.12103318, 0.00971579, 0.41876615, 0.14324566],
        ),
        ("large-D chain, kT = 0.5", large_d, 0, [0.30431895, 0.26306235, 5.52244614, 0.50953764]),
    ]
    for title, made, q, values in rows:
        # Sunny states 1e-6; an exact engine may bin its lines, to 1e-4 of the peak.
        sunny = made is triplons
        source, applies = ("Sunny.jl's tests", of_units) if sunny else (_INDEPENDENT, quantum)
        tolerance = 1e-6 if sunny else 1e-4 * max(values)
        for index, (energy, expected) in enumerate(
            zip(made.problems[0].omega, values, strict=True)
        ):
            text = f"{title}: S at w = {energy:g}"
            yield KnownValue(
                text, source, applies, (made,), readings.value(q, index), expected, tolerance
            )


def _susceptibilities() -> Iterator[KnownValue]:
    # What a ring of 12 lacks of the infinite chain: twice its difference from a ring of 14.
    finite_size = {1.0: 2e-6, 0.5: 3e-5, 0.25: 7e-4}
    rings = by_temperature(setup(chain(0.5), 12, kT=list(finite_size), omega="-8:8:321", eta=0.2))
    for kT, n, *by_distance in CHAIN_QMC:
        for r, (value, error) in enumerate(by_distance):
            name = f"S = 1/2 chain, kT = {kT:g}: kT chi at r = {r}, Matsubara frequency {n}"
            reading = readings.at(kT, readings.susceptibility(r, n))
            tolerance = 4 * error + finite_size[kT]
            yield KnownValue(name, QMC_SOURCE, quantum, rings[kT], reading, value, tolerance)


def _monte_carlo() -> Iterator[KnownValue]:
    """Each tolerance is four standard errors of the source."""
    q = [[0.5, 0.5, 0], [0, 0, 0], [0.5, 0, 0]]
    square = (moments_setup(load_model("square-afm"), (8, 8), kT=0.5, q=q, tau=(0.25, 1.0)),)
    rows = [
        ("weight at (1/2, 1/2)", "ALPS", "weight", 0, 2.759, 6e-3),
        ("chi at (1/2, 1/2)", "ALPS", "chi", 0, 5.053, 12e-3),
        ("uniform chi", "ALPS", "chi", 1, 0.07571, 15e-5),
        ("G at (1/2, 0), tau = 0.25", "DSQSS", "G_1", 2, 0.1008, 5e-4),
        ("G at (1/2, 0), tau = 1", "DSQSS", "G_2", 2, 0.0429, 5e-4),
    ]
    for title, program, column, index, value, error in rows:
        name, source = f"8 x 8 square lattice, kT = 0.5: {title}", f"computed with {program}"
        reading = readings.integral(column, index)
        yield KnownValue(name, source, of_family("monte carlo"), square, reading, value, 4 * error)


def _long_chains() -> Iterator[KnownValue]:
    """Only for a DMRG engine that can tell that it is quick. Ours have one ground-state search."""
    energy, ends = readings.diagnostic("ground_energy"), {"periodic": False, **ENERGIES_ONLY}
    weak = (setup(ladder(0.1), 50, periodic=False, q=_EDGES, omega="0.5:1.5:1001"),)

    def is_quick(engine: Engine[Any]) -> bool:
        problem = weak[0].problems[0]
        return dmrg(engine) and engine.cost(problem, engine.parse_options()).seconds < _LONGEST

    yield KnownValue(
        "50-rung ladder, Jp = 0.1: ground energy",
        _INDEPENDENT,
        is_quick,
        weak,
        energy,
        -37.6927353,
        1e-7,
    )
    for q, (position, height) in enumerate([(1.1049, 2.865), (0.9052, 3.535)]):
        # 0.002 and 1%: the accuracy that the DMRG engines promise at this size.
        title = f"50-rung ladder, Jp = 0.1, h = {_EDGES[q][0]}: peak"
        yield KnownValue(
            f"{title} energy", _INDEPENDENT, is_quick, weak, readings.peak(q), position, 0.002
        )
        yield KnownValue(
            f"{title} height",
            _INDEPENDENT,
            is_quick,
            weak,
            readings.height(q),
            height,
            height / 100,
        )
    # 1e-5 per site: the ends' influence on the added sites, and a bond dimension of 128.
    rungs, source = (setup(ladder(1), 10, 14, **ends),), "Ramos and Xavier, PRB 89, 094424"
    yield KnownValue(
        "infinite ladder, Jp = J: energy per site",
        source,
        is_quick,
        rungs,
        readings.bulk_energy(8),
        -0.57804314,
        1e-5,
    )
