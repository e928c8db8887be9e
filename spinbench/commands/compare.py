"""`spinbench compare`: two spectra, ours or anybody's."""

from collections.abc import Mapping
from os import PathLike
from typing import Any

from comparisons.metrics import Comparison, compare_spectra
from spinmodel import Spectrum, load_model
from spinmodel.files.spectrum_files import load_spectrum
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

    `table` and `reference_table` state the columns and units of a file from another program. A
    lattice or a number of sites that they need comes from `model`, or else from the other file.
    """
    known = None if model is None else load_model(model)
    if reference_table and not table:
        ours = load_spectrum(spectrum, table, known)
        return compare_spectra(ours, load_spectrum(reference, reference_table, known or ours.model))
    theirs = load_spectrum(reference, reference_table, known)
    return compare_spectra(load_spectrum(spectrum, table, known or theirs.model), theirs)
