"""Whether an engine can be trusted: the one rule, and the evidence that it is applied to.

The engine's true error lies within the doubt of its score. So it

    is trusted    if score + doubt < limit,
    fails         if score - doubt > limit,
    is unjudged   otherwise.

Only a test that a wrong method could not have passed gives trust. Moments are no such test, and
neither is a line shape whose resolution is as wide as the spectrum. Those can only fail an engine.

Tables, sentences, figures and the terminal display an `Evidence`; none of them decides.
"""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from enum import StrEnum

from spinmodel.measurement.lines import FWHM_IN_SIGMAS

TRUSTED_L1 = 0.1
GRADES = {"excellent": 0.05, "good": TRUSTED_L1, "fair": 0.25, "poor": math.inf}
NO_SCORE, WITHHELD = "no score", "withheld"

_COARSEST = 1.2  # times the extent: half the full width of a Gaussian spectrum
_NOT_CONVERGING = 0.5  # a reference that is this uncertain does not know its own error either


class Verdict(StrEnum):
    TRUSTED = "trusted"
    FAILS = "fails"
    UNJUDGED = "unjudged"


@dataclass(frozen=True)
class Basis:
    """What was compared, and the metrics that hold its score and the score's noise floor."""

    name: str
    score_column: str = ""
    noise_column: str = ""
    can_pass: bool = True

    @property
    def score_name(self) -> str:
        return self.score_column.replace("_", " ") or self.name


LINE_SHAPE = Basis("line shape", "l1", "l1_noise")
MOMENTS = Basis("moments", "moment_error", "moment_noise", can_pass=False)


@dataclass(frozen=True)
class Evidence:
    """How far one engine is from one reference.

    `score` is NaN if nothing was left to compare. `doubt` is how much of it the reference's own
    errors could account for, and `noise` is what sampling alone would score. `resolution` is the
    full width at half height of a sharp line, as it was compared; moments have none. `extent` is
    the root mean square energy of the reference, without that broadening.
    """

    score: float
    doubt: float = 0.0
    basis: Basis = LINE_SHAPE
    reference: str = ""
    resolution: float = math.nan
    noise: float = 0.0
    limit: float = TRUSTED_L1
    extent: float = math.nan

    @classmethod
    def of(
        cls, metrics: Mapping[str, float], reference: str = "", resolution: float = math.nan
    ) -> "Evidence":
        """From a comparison's `overall`, or from one row of its tables.

        Where there are both scores, the line shape's counts, unless only the moments can decide.
        """
        resolution = float(metrics.get("line_width", resolution))
        shape = cls._on(LINE_SHAPE, metrics, "reference_uncertainty", reference, resolution)
        if MOMENTS.score_column not in metrics:
            return shape
        doubt = "moment_uncertainty" if "moment_uncertainty" in metrics else "reference_uncertainty"
        moments = cls._on(MOMENTS, metrics, doubt, reference, math.nan)
        only_moments_decide = (shape.verdict, moments.verdict) == (Verdict.UNJUDGED, Verdict.FAILS)
        return moments if math.isnan(shape.score) or only_moments_decide else shape

    @classmethod
    def _on(
        cls,
        basis: Basis,
        metrics: Mapping[str, float],
        doubt: str,
        reference: str,
        resolution: float,
    ) -> "Evidence":
        uncertainty, blur = float(metrics[doubt]), (resolution / FWHM_IN_SIGMAS) ** 2
        from_curves = math.sqrt(max(metrics.get("second_moment_reference", math.nan) - blur, 0))
        return cls(
            extent=float(metrics.get("rms_energy", from_curves)),
            score=float(metrics.get(basis.score_column, math.nan)),
            doubt=math.inf if uncertainty >= _NOT_CONVERGING else uncertainty,
            basis=basis,
            reference=reference,
            resolution=resolution,
            noise=float(metrics.get(basis.noise_column, math.nan)),
        )

    @property
    def is_too_blurred(self) -> bool:
        return self.resolution > _COARSEST * self.extent

    @property
    def agrees(self) -> bool:
        """Whether it is within the limit, be the test sharp enough for trust or not."""
        return self.score + self.doubt < self.limit

    @property
    def verdict(self) -> Verdict:
        if self.agrees and self.basis.can_pass and not self.is_too_blurred:
            return Verdict.TRUSTED
        if self.score - self.doubt > self.limit:
            return Verdict.FAILS
        return Verdict.UNJUDGED

    @property
    def grade(self) -> str:
        """The verdict, and by how much: excellent or good if trusted, fair or poor if it fails."""
        if self.verdict == Verdict.TRUSTED:
            return "excellent" if self.score < GRADES["excellent"] else "good"
        if self.verdict == Verdict.FAILS:
            return "fair" if self.score < GRADES["fair"] else "poor"
        return NO_SCORE if math.isnan(self.score) else WITHHELD

    def text(self, decimals: int = 3) -> str:
        """The score with its doubt, as 0.426 ± 0.221."""
        if math.isnan(self.score) or round(self.doubt, decimals) == 0:
            return score_text(self.score, decimals)
        return f"{score_text(self.score, decimals)} ± {score_text(self.doubt, decimals)}"

    def __str__(self) -> str:
        if math.isnan(self.score):
            return NO_SCORE
        against = f" against {self.reference}" if self.reference else ""
        outcome = self.verdict if self.grade == WITHHELD else f"{self.verdict} ({self.grade})"
        return f"{self.basis.score_name} = {self.text()}{against}: {outcome}"


def joint_verdict(evidence: Iterable[Evidence]) -> Verdict:
    """From several references: an engine must pass against each one that can judge it."""
    verdicts = {each.verdict for each in evidence}
    if Verdict.FAILS in verdicts:
        return Verdict.FAILS
    return Verdict.TRUSTED if Verdict.TRUSTED in verdicts else Verdict.UNJUDGED


def name_of_scores(evidence: Iterable[Evidence], default: Basis) -> str:
    """What heads their table. Among line shapes, some may have been decided by their moments."""
    used = {each.basis for each in evidence if not math.isnan(each.score)} | {default}
    return " or ".join(basis.score_name for basis in (LINE_SHAPE, MOMENTS) if basis in used)


def score_text(score: float, decimals: int) -> str:
    """A score in few enough characters for a cell: 0.123, 47, 2e4."""
    if math.isnan(score):
        return NO_SCORE
    if math.isinf(score):
        return "∞"
    if round(score, decimals) < 10:
        return f"{score:.{decimals}f}"
    return f"{score:.0f}" if score < 1e4 else f"{score:.0e}".replace("e+0", "e")
