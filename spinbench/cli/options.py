"""The options that several commands share."""

from typing import Annotated

from typer import Argument, Option

Jobs = Annotated[int | None, Option("--jobs", "-j", help="Cores to use; by default all.")]
NoCache = Annotated[bool, Option("--no-cache", help="Neither read nor write the cache.")]
Scheduler = Annotated[str | None, Option(metavar="ADDRESS", help="Run on this Dask scheduler.")]
Json = Annotated[bool, Option("--json", help="Print one JSON object.")]
Samples = Annotated[int | None, Option(help="Samples, for a stochastic engine.")]
Seed = Annotated[int | None, Option(help="Seed, for a stochastic engine.")]
Size = Annotated[
    str | None,
    Option(
        metavar="N[,N,N]", help='Cells along each lattice vector, or tilted edges as "3,1;-1,3".'
    ),
]
OffGrid = Annotated[bool, Option("--off-grid", help="Let a periodic cluster interpolate to any q.")]
Temperatures = Annotated[
    list[str] | None,
    Option("--kT", "--kt", help="A temperature: 1, inf or '4.2 K'. Default 0."),
]
WaveVectors = Annotated[
    list[str] | None, Option("--q", metavar="H,K,L", help="In r.l.u.; by default every q.")
]
Component = Annotated[str, Option(metavar="xx|yy|zz|trace|perp|neutron", help="What is measured.")]
Powder = Annotated[
    list[str] | None,
    Option(metavar="Q", help="In place of --q: a length in 1/angstrom, or START:STOP:POINTS."),
]
Open = Annotated[bool, Option("--open", help="Open boundaries instead of periodic.")]
EngineName = Annotated[str, Option(metavar="NAME", help="An engine's name, or module:object.")]
ModelName = Annotated[str, Argument(help="A model file or preset.")]
Parameters = Annotated[
    list[str] | None, Option("--set", metavar="NAME=VALUE", help="A parameter of the model.")
]
EngineOptions = Annotated[
    list[str] | None,
    Option(
        "--option", metavar="KEY=VALUE", help="An engine's option: see `spinbench list ENGINE`."
    ),
]
Table = Annotated[
    list[str] | None,
    Option(
        "--table",
        metavar="KEY=VALUE",
        help="What FILE holds, where its header does not say: columns; the value or column of h, "
        "k, l, Q, kT, omega, S, S_err, counts, monitor, x, y; q_unit, energy_unit, kT_unit, "
        "energy_offset, per, sites_per_cell, intensity, g, scale, eta, fwhm, component, powder.",
    ),
]


def pairs(items: list[str] | None, flag: str) -> dict[str, str]:
    """The KEY=VALUE arguments of a repeated flag."""
    from spinmodel import InputError

    found: dict[str, str] = {}
    for item in items or ():
        key, equals, value = (part.strip() for part in item.partition("="))
        if not (key and equals and value):
            raise InputError(f"{flag} takes key=value, got {item!r}")
        if found.setdefault(key, value) != value:
            raise InputError(f"{flag} gives {key} two values; keep one")
    return found
