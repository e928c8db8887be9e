"""The weighing of evidence on a material, with made-up spectra whose errors are known."""

from dataclasses import replace

import numpy as np
import pytest

from comparisons.materials.exhibits import Exhibit, Material
from comparisons.materials.judgements import judge
from comparisons.materials.wording import sentences, verdict_table
from comparisons.studies import Case
from spinmodel import Lines, Problem, Spectrum, load_model
from spinmodel.moments.in_diagnostics import moments_in

KT = 0.05


def lines(problem, energies, weights=1.0, **diagnostics):
    weight = np.broadcast_to(weights, (1, 1, len(problem.q), np.size(energies)))
    found = Lines(np.atleast_1d(energies).astype(float), weight)
    return Spectrum.from_lines(problem, found, diagnostics=diagnostics)


def exhibit(family, exact, ours, *, size=8, eta=0.02, weak_coupling=0.0, **diagnostics):
    """`exact` and `ours` are energies, or (energies, weights)."""
    model = load_model("heisenberg-chain")
    problem = Problem.of(model, size, kT=KT, q=[0.5, 0, 0], eta=eta, omega="-6:6:2401")
    reference, engine = (x if isinstance(x, tuple) else (x,) for x in (exact, ours))
    case = Case(problem, family, {family: lines(problem, *reference, **diagnostics)})
    if family == "monte carlo":
        case.moments[family] = moments_in(case.spectra.pop(family))
    found = lines(problem, *engine)
    case.spectra["lswt"] = replace(found, inputs={"engine": "lswt"})
    case.score()
    return Exhibit(case, family, weak_coupling)


def one_loop(exact, ours, doubt=0.005, correction=0.02):
    return exhibit("one loop", exact, ours, doubt=doubt, weight_doubt=doubt, correction=correction)


def row(*exhibits, needed_fwhm=None):
    material = Material("made up", exhibits, needed_fwhm)
    return verdict_table(material, judge(material)).iloc[0]


@pytest.mark.parametrize(
    ("ours", "verdict"),
    [(1.96, "trusted"), (1.9, "unjudged"), (1.8, "fails"), ((2, 1.3), "fails")],
)
def test_sharp_modes_are_judged_by_energy_and_weight_though_the_line_shapes_miss(ours, verdict):
    found = row(one_loop(2, ours))
    assert found.verdict == verdict
    assert found.energy_error == pytest.approx(np.ravel(ours)[0] / 2 - 1, abs=1e-3)


def test_errors_of_opposite_sign_do_not_cancel():
    assert row(one_loop(([1, 3], 1), ([1.3, 2.7], 1))).verdict == "fails"


def test_a_sharp_mode_does_not_excuse_a_continuum_that_is_missed():
    exact = (np.r_[1, np.linspace(2, 4, 200)], np.r_[1, np.full(200, 1 / 200)])
    found = row(one_loop(exact, 1))
    assert found.verdict == "fails"


def test_a_band_is_named_only_where_the_reference_has_a_peak():
    def evidence(exact, ours):
        return row(exhibit("series", exact, ours, eta=0.1)).evidence

    assert "miss the band at 3" in evidence(([1, 3], 1), 1)
    # Here the engine lacks only the upper flank of one wide line.
    energies = np.linspace(1, 4, 301)
    wide = np.exp(-((energies - 2) ** 2)) / 100
    flank = evidence((energies, wide), (energies, np.where(energies < 2.4, wide, 0)))
    assert flank.startswith("They ") and "band" not in flank


def test_one_loop_passes_nothing_when_its_correction_is_large():
    found = row(one_loop(2, 2, correction=0.3))
    assert found.verdict == "unjudged"
    assert "correction" in found.evidence


def test_moments_fail_an_engine_and_never_pass_it():
    assert row(exhibit("monte carlo", 2, 2)).verdict == "unjudged"
    assert row(exhibit("monte carlo", 2, 1.5)).verdict == "fails"


def test_references_that_disagree_give_no_verdict():
    found = row(one_loop(2, 2), exhibit("monte carlo", 3, 2))
    assert found.verdict == "unjudged"
    assert "disagree" in found.evidence


@pytest.mark.parametrize(
    ("ours", "on_the_smaller", "verdict"),
    [(2, 2, "trusted"), (2, 2.3, "unjudged"), (1.7, 2, "fails"), (1.7, 2.3, "unjudged")],
)
def test_a_cluster_counts_as_far_as_its_size_has_converged(ours, on_the_smaller, verdict):
    large = exhibit("exact", 2, ours)
    assert row(large).verdict == "unjudged"
    assert row(large, exhibit("exact", on_the_smaller, ours, size=4)).verdict == verdict


@pytest.mark.parametrize(("weak_coupling", "verdict"), [(0.01, "trusted"), (1.5, "unjudged")])
def test_a_chain_stands_for_a_crystal_until_the_chains_would_order(weak_coupling, verdict):
    """chi = 2 W / E = 1."""
    chains = [exhibit("exact", 2, 2, size=n, weak_coupling=weak_coupling) for n in (8, 4)]
    assert row(*chains).verdict == verdict


def test_a_line_shape_must_be_as_fine_as_was_asked_and_finer_than_the_spectrum():
    blurred = exhibit("series", 1, 1, eta=0.3)
    assert row(blurred).verdict == "trusted"
    assert row(blurred, needed_fwhm=0.1).verdict == "unjudged"
    assert row(exhibit("series", 0, 0, eta=2)).verdict == "unjudged"


def test_an_engine_made_from_the_series_is_not_judged_by_it():
    series = exhibit("series", 2, 2)
    made = series.case.spectra["lswt"]
    series.case.spectra["lswt"] = replace(made, diagnostics={**made.diagnostics, "order": 4})
    assert row(series).verdict == "unjudged"


def test_the_sentence_says_what_to_use_or_how_it_is_wrong():
    def said(evidence):
        material = Material("made up", (evidence,))
        return sentences(material, judge(material))[0]

    assert "spin waves (lswt) are right: energies are 1.5% low" in said(one_loop(2, 1.97))
    assert "no method here is trusted: spin waves (lswt) have energies 20% low" in said(
        one_loop(2, 1.6)
    )
