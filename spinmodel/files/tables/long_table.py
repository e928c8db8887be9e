"""From the columns of a long table to a spectrum's grid: units, masks and normalisation."""

import math
import warnings
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from spinmodel.arrays import Floats
from spinmodel.errors import InputError, SpinbenchWarning
from spinmodel.files.record import Cell, Record
from spinmodel.files.tables.columns import THERMOMETERS, Columns, find_columns
from spinmodel.files.tables.gridding import on_grid, pooled, steadied
from spinmodel.files.tables.own_csv import recorded_metadata
from spinmodel.files.tables.table import Export, Table
from spinmodel.files.tables.table_options import TableOptions
from spinmodel.files.text import parse_energy, parse_temperatures

_OTHER_ENERGY_UNITS = ("ev", "uev", "µev", "μev", "thz", "ghz", "cm-1", "cm^-1", "1/cm")
_MASK_VALUE = -1e19  # DAVE writes -1e20, and Horace -1e30
# How far a spectrometer strays from where it was sent: in r.l.u., meV and ln T.
_Q_JITTER, _ENERGY_JITTER, _THERMOMETER_JITTER = 0.003, 0.01, 0.005


def record_of(export: Export, options: TableOptions, cell: Cell | None) -> Record:
    """`cell` supplies the lattice, the sites per cell and the energy unit, where needed."""
    table = export.table
    recorded = recorded_metadata(table)
    options = options.model_copy(update={"powder": options.powder or "powder" in recorded})
    columns = find_columns(table, options, by_name=not export.is_scan)
    data = {role: table.column(index) for role, index in columns.roles.items()}
    if not recorded:
        _mask(data)
    check_values(table, columns, data)

    unit = energy_unit(table, columns, options) or recorded.get("energy_unit")
    omega = data.get("omega", np.full(len(table.rows), options.value("omega")))
    omega = omega * export.energy_factor + options.energy_offset
    has_direction = bool(columns.axes or {"h", "k", "l"} & set(data))
    is_powder = ("Q" in data and not has_direction) or options.Q is not None or options.powder
    if is_powder:
        q = _lengths(table, data, options)
    else:
        q = wave_vectors(export, columns, data, options, cell)
    kT = temperatures(export, columns, data, options, unit, cell)
    if export.is_scan:
        for axis, role in enumerate("Q" if is_powder else "hkl"):
            q[:, axis] = steadied(q[:, axis], _jitter(export, role, _Q_JITTER))
        omega = steadied(omega, _jitter(export, "omega", _ENERGY_JITTER))

    values, errors = _intensities(data, export.efficiency, np.column_stack([kT, q, omega]))
    record = on_grid(export, kT, q, omega, values, errors)
    factor = _to_density_per_site(record.omega, options, cell, table.path)
    values, errors = record.values * factor, record.errors * np.abs(factor)

    stated: dict[str, Any] = {"energy_unit": unit, "powder": is_powder}
    stated |= {"eta": options.eta, "fwhm": options.fwhm, "component": options.component}
    if options.fwhm:
        recorded.setdefault("eta", 0.0)
    recorded |= {key: value for key, value in stated.items() if value is not None}
    recorded.setdefault("inputs", {"binned": options.intensity == "bin", "layout": export.family})
    return replace(record, values=values, errors=errors, metadata=recorded)


def energy_unit(table: Table, columns: Columns, options: TableOptions) -> str | None:
    """The one that is stated, or else the one in the column's name."""
    in_header = columns.unit("omega")
    if in_header in _OTHER_ENERGY_UNITS:
        raise InputError(f"{table.path}: the energies are in {in_header}; convert them to meV or K")
    return options.energy_unit or (in_header if in_header in ("meV", "K") else None)


def _to_density_per_site(
    omega: Floats, options: TableOptions, cell: Cell | None, path: Path
) -> Floats:
    """The factor at each energy: scale / g^2, over the sites and the bin's width where stated."""
    factor = np.full(len(omega), options.scale / options.g**2)
    if options.per == "cell":
        factor /= options.sites_per_cell or _needed(cell, "per=cell", path).n_sites
    if options.intensity == "bin":
        if len(omega) < 2:
            raise InputError(f"{path}: one energy gives no bin width; state a density instead")
        factor /= np.gradient(omega)
    return factor


def _jitter(export: Export, role: str, usual: float) -> float:
    """Small enough that two steps of a scan are never taken for one position."""
    return min(usual, export.steps.get(role, math.inf) / 3)


def _needed(cell: Cell | None, option: str, path: Path) -> Cell:
    if cell is None:
        raise InputError(f"{path}: {option} needs the model; give it with --model")
    return cell


def _mask(data: dict[str, Floats]) -> None:
    """A huge negative value is a mask. So is 0 +- 0, among bins that have errors."""
    if "S" not in data:
        return
    is_masked = (data["S"] < _MASK_VALUE) & np.isfinite(data["S"])
    if "S_err" in data:
        errors = data["S_err"]
        if (errors > 0).any():
            is_masked |= (data["S"] == 0) & (errors == 0)
        data["S_err"] = np.where(is_masked | np.isnan(data["S"]), np.nan, errors)
    data["S"] = np.where(is_masked, np.nan, data["S"])


def check_values(table: Table, columns: Columns, data: dict[str, Floats]) -> None:
    checked = [(role, index, data[role]) for role, index in columns.roles.items()]
    checked += [("axis", index, table.column(index)) for index in columns.axes]
    for role, index, values in checked:
        if role == "S":
            bad, expected = np.isinf(values), "a finite number, or NaN for a masked bin"
        elif role in ("S_err", "counts", "monitor"):
            bad, expected = np.isinf(values) | (values < 0), "a finite number that is not negative"
        elif role == "kT" and not np.isnan(values).all():
            bad, expected = ~(values >= 0), "a temperature that is zero, positive or inf"
        else:
            bad, expected = ~np.isfinite(values) & (role != "kT"), "a finite number"
        if bad.any():
            row = int(bad.argmax())
            got = str(table.rows[row][index])
            raise InputError(f"{table.place(row, index)}: expected {expected}, got {got!r}")


def _intensities(
    data: dict[str, Floats], efficiency: Floats | float, places: Floats
) -> tuple[Floats, Floats]:
    """Counts at one place add up, and have Poisson's error; that of a count of zero is one."""
    monitor = data.get("monitor", np.ones(len(places))) * efficiency
    if "S" in data:
        values, errors = data["S"], data.get("S_err", np.zeros(len(places)))
    else:
        was_counted = np.isfinite(data["counts"]) & (monitor > 0)
        values, monitor = (
            pooled(np.where(was_counted, x, 0), places) for x in (data["counts"], monitor)
        )
        errors = np.sqrt(np.maximum(values, 1))
    monitor = np.where(monitor > 0, monitor, np.nan)
    return values / monitor, errors / monitor


def temperatures(
    export: Export,
    columns: Columns,
    data: dict[str, Floats],
    options: TableOptions,
    unit: str | None,
    cell: Cell | None,
) -> Floats:
    """kT in the table's energy unit, or else the model's; NaN if it is not known."""
    rows, unit = len(export.table.rows), unit or (cell.energy_unit if cell else None)
    if (stated := options.value("kT")) is not None:
        return np.full(rows, parse_temperatures(stated, unit)[0])
    if "kT" not in data:
        return np.full(rows, math.nan)
    kT, given = data["kT"], options.kT_unit or columns.unit("kT")
    is_thermometer = columns.names[columns.roles["kT"]] in THERMOMETERS
    if given not in ("meV", "K") and is_thermometer and unit != "K" and (unit or cell is None):
        given = "K" if unit else None
        taken = "kelvin" if unit else "kT, in the unit of the energies"
        warnings.warn(
            f"{export.table.path}: its temperature has no unit, and is taken as {taken}. State it "
            "with --table kT_unit=K or kT_unit=meV.",
            SpinbenchWarning,
            stacklevel=2,
        )
    if export.is_scan:
        kT = np.full(rows, np.median(kT))
        if np.ptp(data["kT"]) > 0.1 * kT[0]:
            low, high = data["kT"].min(), data["kT"].max()
            message = (
                f"{export.table.path}: its temperature drifts from {low:g} to {high:g}; "
                "the median is taken"
            )
            warnings.warn(message, SpinbenchWarning, stacklevel=2)
    elif given == "K" and 0 < np.ptp(kT) < _THERMOMETER_JITTER * kT.min():
        kT = np.full(rows, np.median(kT))
    return kT * parse_energy(f"1 {given}", unit) if given in ("meV", "K") else kT


def _lengths(table: Table, data: dict[str, Floats], options: TableOptions) -> Floats:
    if "Q" not in data and options.Q is None:
        raise InputError(
            f"{table.path}: a powder has one column of q, its length. Name it with --table Q=NAME, "
            "or state the length with --table Q=1.5."
        )
    return np.outer(data.get("Q", np.full(len(table.rows), options.value("Q"))), [1, 0, 0])


def wave_vectors(
    export: Export,
    columns: Columns,
    data: dict[str, Floats],
    options: TableOptions,
    cell: Cell | None,
) -> Floats:
    """Columns are in `q_unit`; the values stated for absent ones are in r.l.u."""
    table = export.table
    q = np.column_stack([data.get(name, np.zeros(len(table.rows))) for name in "hkl"])
    is_given = np.array([name in data for name in "hkl"])
    origins = np.zeros((1, 3))
    for index, axis in columns.axes.items():
        q += np.outer(table.column(index), axis.direction)
        origins = np.vstack([origins, axis.origin])
        is_given |= (axis.direction != 0) | (axis.origin != 0)
    q += origins[np.abs(origins).argmax(axis=0), range(3)]  # [H,0,1] and [0,K,1] share their 1
    absent = [name for name, given in zip("hkl", is_given, strict=True) if not given]
    for doubt in _doubts_about_q(export, columns, options, absent):
        warnings.warn(f"{table.path} {doubt}", SpinbenchWarning, stacklevel=2)
    if options.q_unit == "cartesian":
        q = q @ _needed(cell, "q_unit=cartesian", table.path).lattice.T
    q = q / {"rlu": 1, "pi": 2}.get(options.q_unit, 2 * np.pi)
    return q + [(options.value(name) or 0) if name in absent else 0 for name in "hkl"]


def _doubts_about_q(
    export: Export, columns: Columns, options: TableOptions, absent: list[str]
) -> Iterator[str]:
    """`absent` are those of h, k and l to which no column adds anything."""
    for name in "hkl":
        if name not in absent and options.value(name) is not None:
            yield f"has its own {name}, so the stated {name} = {options.value(name):g} is not used"
    unstated = [name for name in absent if options.value(name) is None]
    may_lack_an_axis = export.omits_integrated_axes and options.columns is None
    n_directions = len(columns.axes) + len({"h", "k", "l"} & set(columns.roles)) + len(absent)
    if unstated and (may_lack_an_axis or not columns.axes):
        yield (
            f"has no column {' or '.join(unstated)}, so 0 is taken; --table {unstated[0]}=1 states "
            "another value"
        )
    if may_lack_an_axis and n_directions < 3:
        yield (
            "leaves out an axis of q that was integrated, so 0 is taken along it. To state "
            "another value, add it to an axis in --table columns=..., as [H+1,H-1,0]."
        )
