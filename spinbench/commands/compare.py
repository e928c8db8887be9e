"""`spinbench compare`: two spectra, ours or anybody's."""

from collections.abc import Mapping
from dataclasses import replace
from os import PathLike
from typing import Any

from comparisons.metrics import Comparison, compare_spectra
from spinmodel import Spectrum, load_model
from spinmodel.files.description import describe
from spinmodel.measurement.spectrum import to_record
from spinmodel.model_files.loading import ModelSource

SpectrumSource = str | PathLike[str] | Spectrum


def compare(
    spectrum: SpectrumSource,
    reference: SpectrumSource,
    *,
    table: Mapping[str, Any] | None = None,
    reference_table: Mapping[str, Any] | None = None,
    model: ModelSource | None = None,
) -> Comparison:
    """Score `spectrum` against `reference`, on the temperatures, q and energies that both have.

        l1 = sum_q int |S - S_ref| dw / sum_q int S_ref dw

    Nothing is rescaled. The sharper one is broadened to match, and divergent points are left out.

    Args:
        spectrum, reference: each a `Spectrum`, one of our files, or any long table.
        table, reference_table: the columns and units of a file from another program.
        model: gives the lattice or the number of sites that those need; by default the other
            file's model does.

    Returns:
        A `Comparison`: `l1`, and all metrics `overall`, `by_temperature` and `by_q`.

    >>> import spinbench
    >>> problem = {"size": 4, "parameters": {"Jp": 0.02}, "q": [0.25, 1, 0]}
    >>> exact = spinbench.spectrum("ladder", engine="ed", **problem)
    >>> compare(spinbench.spectrum("ladder", engine="glswt", **problem), exact).l1 < 0.01
    True
    """
    known = None if model is None else load_model(model)
    if reference_table and not table:
        ours = Spectrum.load(spectrum, table, known)
        theirs = Spectrum.load(reference, reference_table, known or ours.model)
    else:
        theirs = Spectrum.load(reference, reference_table, known)
        ours = Spectrum.load(spectrum, table, known or theirs.model)
    result = compare_spectra(ours, theirs)
    read = [*reading_notes(spectrum, ours), *reading_notes(reference, theirs)]
    return replace(result, notes=(*result.notes, *read))


def reading_notes(source: SpectrumSource, spectrum: Spectrum) -> list[str]:
    """What was read, if `source` is a file of another program."""
    if isinstance(source, Spectrum) or "layout" not in spectrum.inputs:
        return []
    return [f"read {source} as {describe(to_record(spectrum))}"]
