"""From a model file or a preset's name to a `Model`."""

import warnings
from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from spinmodel.arrays import Floats, frozen, read_only
from spinmodel.errors import InputError, SpinbenchWarning, at_place, unknown_name
from spinmodel.files.schema import match_name
from spinmodel.files.text import parse_energy, parse_finite
from spinmodel.files.toml_text import read_toml
from spinmodel.hamiltonian.model import Bond, Model, Site
from spinmodel.model_files.keys import PARAMETER_NAME, BondEntry, ModelFile, SiteEntry
from spinmodel.model_files.shells import Neighbours, Pair, undirected

PRESETS = Path(__file__).parents[1] / "presets"
ModelSource = str | PathLike[str] | Mapping[str, Any] | Model


def load_model(source: ModelSource, parameters: Mapping[str, Any] | None = None) -> Model:
    """A model from a TOML file, a preset's name, a dict with a model file's keys, or a model.

        H = sum_bonds S_i . J . S_j + sum_i S_i . A_i . S_i - sum_i field . S_i

    `parameters` replace the values of its `[parameters]` table. docs/models.md lists the keys.

    >>> ladder = load_model("ladder", {"Jp": 0.5})
    >>> [(term.sites, term.offset) for term in ladder.terms]
    [((0, 1), (0, 0, 0)), ((0, 0), (1, 0, 0)), ((1, 1), (1, 0, 0))]
    """
    data: Mapping[str, Any]
    if isinstance(source, Model):
        if not parameters:
            return source
        data, origin, name = source.definition, f"model {source.name!r}", source.name
    elif isinstance(source, Mapping):
        data, origin, name = source, "model", "model"
    else:
        path = find_file("model", source, PRESETS)
        data, origin, name = read_toml(path), str(source), path.stem
    file = ModelFile.parse(data, origin)
    with at_place(origin):
        values = dict(file.parameters)
        for key, value in (parameters or {}).items():
            key = match_name("parameter", key, values)
            with at_place(f"parameter {key}"):
                values[key] = parse_finite(parse_energy(value, file.energy_unit))
        return _build(file.model_copy(update={"name": file.name or name, "parameters": values}))


def preset_names(folder: Path = PRESETS) -> list[str]:
    """The names of the TOML files shipped in `folder`."""
    return sorted(path.stem for path in folder.glob("*.toml"))


def find_file(kind: str, source: str | PathLike[str], presets: Path) -> Path:
    """`source` if it is a file, or else the preset of that name."""
    path = Path(source)
    if path.is_file():
        return path
    if path.suffix or len(path.parts) != 1:
        raise InputError(
            f"there is no {kind} file {str(source)!r}. Check the path, or name a preset: "
            f"{', '.join(preset_names(presets))}."
        )
    return presets / f"{match_name(kind, path.name, preset_names(presets))}.toml"


def _build(file: ModelFile) -> Model:
    lattice = np.array(file.lattice or np.eye(3), dtype=float)
    if abs(np.linalg.det(lattice)) <= 1e-9 * np.linalg.norm(lattice, axis=1).prod():
        raise InputError("lattice: the three rows lie in one plane; give independent vectors")
    sites: dict[str, Site] = {}
    for number, entry in enumerate(file.sites, 1):
        with at_place(f"sites #{number}"):
            if entry.name in sites:
                raise InputError(f"the name {entry.name!r} is used twice; rename one site")
            sites[entry.name] = _site(entry, file.parameters)
    with at_place("field"):
        field = _resolve(file.field or [0, 0, 0], file.parameters)
    with at_place("entangled"):
        units = _units(file.entangled, list(sites))
    return Model(
        name=str(file.name),
        lattice=read_only(lattice),
        energy_unit=file.energy_unit,
        field=read_only(field),
        sites=tuple(sites.values()),
        bonds=_bonds(file, list(sites.values()), lattice),
        units=units,
        parameters=frozen(file.parameters),
        definition=frozen(file.model_dump(exclude_none=True)),
    )


def _resolve(terms: Any, parameters: Mapping[str, float]) -> Floats:
    """Numbers for nested terms, each a number or a signed product such as `"-0.5*J"`."""
    if isinstance(terms, list):
        return np.array([_resolve(term, parameters) for term in terms])
    if not isinstance(terms, str):
        return np.array(float(terms))
    value = -1.0 if terms.startswith("-") else 1.0
    for factor in map(str.strip, (terms[1:] if terms[:1] in "+-" else terms).split("*")):
        if PARAMETER_NAME.fullmatch(factor):
            value *= parameters[match_name("parameter", factor, parameters)]
            continue
        try:
            value *= parse_finite(factor)
        except InputError:
            raise InputError(
                f'expected a number, a parameter or a product such as "-2*J", got {terms!r}'
            ) from None
    return np.array(parse_finite(value))


def _matrix(value: Floats) -> Floats:
    return value if value.ndim == 2 else value * np.eye(3)


def _site(entry: SiteEntry, parameters: Mapping[str, float]) -> Site:
    anisotropy = _matrix(_resolve(entry.anisotropy or 0, parameters))
    if np.abs(anisotropy - anisotropy.T).max() > 1e-9 * np.abs(anisotropy).max():
        raise InputError("anisotropy must be a symmetric matrix, or S.A.S is not Hermitian")
    if entry.spin == 0.5 and anisotropy.any():
        warnings.warn(
            f"the anisotropy of site {entry.name!r} does nothing: on a spin 1/2 it is a constant",
            SpinbenchWarning,
            stacklevel=2,
        )
    symmetric = (anisotropy + anisotropy.T) / 2
    return Site(entry.name, read_only(entry.position), entry.spin, read_only(symmetric))


def _index(name: str, names: list[str]) -> int:
    if name not in names:
        raise InputError(unknown_name("site", name, names))
    return names.index(name)


def _units(entangled: list[list[str]], names: list[str]) -> tuple[tuple[int, ...], ...]:
    listed = [name for unit in entangled for name in unit]
    for name in listed:
        if listed.count(name) > 1:
            raise InputError(f"site {name!r} is listed twice; a site belongs to one unit only")
    groups = entangled + [[name] for name in names if name not in listed]
    return tuple(sorted(tuple(sorted(_index(name, names) for name in unit)) for unit in groups))


def _bonds(file: ModelFile, sites: list[Site], lattice: Floats) -> tuple[Bond, ...]:
    bonds = []
    listed_by: dict[Pair, int] = {}
    pairs = _pairs_by_entry(file.bonds, sites, lattice)
    for number, entry in enumerate(file.bonds, 1):
        with at_place(f"bonds #{number}"):
            x, y, z = _resolve(entry.dm or [0, 0, 0], file.parameters)
            J = _matrix(_resolve(entry.J or 0, file.parameters))
            J = read_only(J + np.array([[0, z, -y], [-z, 0, x], [y, -x, 0]]))
            for i, j, offset in pairs[number]:
                first = listed_by.setdefault(undirected(i, j, offset), number)
                if first != number:
                    raise InputError(
                        f"the bond from {sites[i].name!r} to {sites[j].name!r} at offset "
                        f"{list(offset)} is listed twice: bonds #{first} has it too. Each bond "
                        "counts once, in one direction; merge the two entries."
                    )
                bonds.append(Bond(i, j, offset, J))
    return tuple(bonds)


def _pairs_by_entry(
    entries: list[BondEntry], sites: list[Site], lattice: Floats
) -> dict[int, list[Pair]]:
    """The pairs of each entry, by its number. A shell is completed once all entries are known."""
    stated: dict[int, list[Pair]] = {}
    neighbours: dict[int, Neighbours] = {}
    for number, entry in enumerate(entries, 1):
        with at_place(f"bonds #{number}"):
            if entry.distance is None:
                stated[number] = [_named_pair(entry, sites)]
            else:
                neighbours[number] = Neighbours(entry.distance, sites, lattice)
                stated[number] = neighbours[number].within_window
    pairs = dict(stated)
    for number, found in neighbours.items():
        claimed = {
            undirected(i, j, offset) for n in stated if n != number for i, j, offset in stated[n]
        }
        with at_place(f"bonds #{number}"):
            shell = found.shell(claimed)
        pairs[number] = shell.pairs
        for doubt in shell.doubts:
            warnings.warn(f"bonds #{number}: {doubt}", SpinbenchWarning, stacklevel=2)
    return pairs


def _named_pair(entry: BondEntry, sites: list[Site]) -> Pair:
    i, j = (_index(name, [site.name for site in sites]) for name in entry.sites or ())
    a, b, c = entry.offset or (0, 0, 0)
    if i == j and not (a or b or c):
        raise InputError(
            f"the bond joins site {sites[i].name!r} to itself. Give an `offset` to reach another "
            "cell, or use `anisotropy` for a term on one site."
        )
    return i, j, (a, b, c)
