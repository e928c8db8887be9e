"""DAVE's exports: the four bare columns of an .iexy slice, and the grouped text of a powder."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from spinmodel.errors import InputError, at_place
from spinmodel.files.tables.table import Export, Table, parse_table
from spinmodel.files.text import parse_number

_GROUPED = re.compile(r"\s*#\s*Number of .*\n\s*(\d+)\s*\n#\s*Number of .*\n\s*(\d+)\s*\n(#.*)")
_STATED = {"energy_unit": "meV", "component": "neutron"}


def read_dave(path: Path, text: str) -> Export | None:
    if grouped := _GROUPED.match(text):
        return _groups(path, text, int(grouped[1]), int(grouped[2]), grouped[3])
    if path.suffix.lower() != ".iexy":
        return None
    table = parse_table(path, text)
    if table.width != 4:
        return None
    return Export("DAVE slice", replace(table, header=["S", "S_err", "x", "y"]), _STATED)


def _groups(path: Path, text: str, n_energies: int, n_Q: int, energy_label: str) -> Export:
    """The two counts, the energies, the lengths Q, and then each Q's intensities and errors."""
    with at_place(str(path)):
        numbers = np.array([parse_number(word) for word in re.sub("#.*", "", text).split()[2:]])
    energies, Q, pairs = np.split(numbers, [n_energies, n_energies + n_Q])
    if len(pairs) != 2 * n_energies * n_Q or not re.search("energy|deltae", energy_label, re.I):
        raise InputError(
            f"{path} does not hold the {n_Q} groups of {n_energies} energies that its header "
            "announces. Export it again, with the energy as its first axis."
        )
    if re.search("micro|[uµμ]eV", energy_label):
        energies = energies / 1000
    rows = np.column_stack([pairs.reshape(-1, 2), np.repeat(Q, n_energies), np.tile(energies, n_Q)])
    table = Table(path, [], ["S", "S_err", "|Q|", "omega"], rows, range(1, len(rows) + 1))
    return Export("DAVE groups", table, _STATED)
