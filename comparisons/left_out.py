"""What a metric or a fit says about the divergent points that it leaves out."""

from collections.abc import Sequence

import numpy as np

from spinmodel import InputError, Spectrum
from spinmodel.arrays import Floats
from spinmodel.measurement.caveat import name_q
from spinmodel.measurement.divergence import Points, divergent_points, without


class NothingToScore(InputError):
    """Every point is divergent. That is no fault of an engine, so a suite only notes it."""

    @classmethod
    def at(cls, q: Floats) -> "NothingToScore":
        return cls(
            f"nothing is left to score or fit: the intensity diverges at q = {name_q(q)}, where "
            "a regulator sets its value. Add other q, away from the ordering vector."
        )


def left_out_notes(points: Points, kT: Floats, q: Floats) -> tuple[str, ...]:
    """A note for each set of q that is left out, and one for the temperatures with nothing left."""
    notes = []
    for columns in np.unique(points[points.any(axis=1)], axis=0):
        rows = (points == columns).all(axis=1)
        when = "" if rows.all() else f" at kT = {_listed(kT[rows])}"
        notes.append(
            f"q = {name_q(q[columns])} is left out of both spectra{when}: the intensity diverges "
            "there, and a regulator sets its value"
        )
    if (empty := points.all(axis=1)).any():
        notes.append(f"no q is left at kT = {_listed(kT[empty])}, so there is no score")
    return tuple(notes)


def comparable(
    data: Spectrum, models: Sequence[Spectrum]
) -> tuple[Spectrum, list[Spectrum], Points]:
    """Spectra on one grid without the points at which any diverges, and those points.

    There the data are masked, and the models are zero.
    """
    points = np.any([divergent_points(spectrum) for spectrum in (data, *models)], axis=0)
    kept = without(data, points)
    if points.any() and not np.nansum(kept.values) > 0:
        raise NothingToScore.at(data.q[points.any(axis=0)])
    return kept, [without(model, points, fill=0) for model in models], points


def _listed(kT: Floats) -> str:
    return ", ".join(f"{value:g}" for value in kT)
