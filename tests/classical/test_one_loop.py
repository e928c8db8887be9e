"""nlswt and gnlswt against exact diagonalisation, closed forms and sum rules."""

import numpy as np
import pytest
from magnets import hypercubic, molecule

import spinbench
from classical.spinwaves import GLSWT, LSWT
from classical.spinwaves.one_loop import GNLSWT, NLSWT
from references.exact import ExactDiagonalisation
from spinmodel import Problem, Refusal, Spectrum, load_model

M_POINT, HALF_K, K_POINT = [0.5, 0, 0], [1 / 6, 1 / 6, 0], [1 / 3, 1 / 3, 0]


def run(engine, model, q, options=None, component="trace", **arguments):
    model = load_model(model)
    return engine()(Problem.of(model, 1, q=q, component=component, **arguments), options)


def errors_against_ed(engines, model, kT=0):
    """For each engine, the relative errors of the first and second moments and, at kT = 0, of the
    magnons' summed energies. Each magnon is the line of ed nearest to one of the last engine's."""
    exact, *found = (
        run(engine, model, [1, 2, 0], kT=kT, eta=0.02)
        for engine in (ExactDiagonalisation, *engines)
    )
    errors = [
        each.diagnostics["moments"][0, 0, 1:] / exact.diagnostics["moments"][0, 0, 1:] - 1
        for each in found
    ]
    if kT == 0:
        lowest = [each.modes().query("energy > 0.05").energy.min() for each in (exact, *found)]
        errors = [
            [*each, energy / lowest[0] - 1] for each, energy in zip(errors, lowest[1:], strict=True)
        ]
    return np.abs(errors)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("seed", "n_sites", "higher_terms", "kT", "spin"),
    [(0, 3, False, 0, 2), (2, 2, True, 0, 4), (3, 2, True, 1.0, 4)],
)
def test_the_error_falls_as_one_over_s_squared(seed, n_sites, higher_terms, kT, spin):
    """Doubling s halves an error of 1/s and quarters one of 1/s^2; 3 lies between those."""
    small, large = (
        errors_against_ed([LSWT, NLSWT], molecule(s, seed, n_sites, higher_terms), kT)
        for s in (spin, 2 * spin)
    )
    harmonic, one_loop = small / large
    assert (harmonic < 2.4).all()
    assert (one_loop > 3).all()
    assert (large[1] < large[0] / 3).all()


def test_su_n_units_gain_an_order_in_their_coupling():
    """The harmonic theory is exact to first order in the units' coupling; one loop to second."""
    strong, weak = (
        errors_against_ed([GLSWT, GNLSWT], molecule(1, 5, 3, True, coupling))
        for coupling in (0.04, 0.02)
    )
    assert (strong[0] / weak[0] < 5).all()
    assert (strong[1] / weak[1] > 6).all()


@pytest.mark.parametrize("spin", [0.5, 2.5])
def test_oguchis_factor_and_the_reduced_moment(spin):
    found = run(NLSWT, hypercubic(2, spin), [[0.5, 0, 0], [0.1, 0.2, 0]], {"grid": 48})
    gamma = np.cos(2 * np.pi * found.q[:, :2]).mean(axis=1)
    expected = 4 * spin * np.sqrt(1 - gamma**2) * (1 + 0.1579474 / (2 * spin))
    np.testing.assert_allclose(found.modes().energy, expected, rtol=2e-5)  # the grid's 1 / 48^3
    assert found.modes().width.max() < 1e-9
    assert found.diagnostics["ordered_moment"] == pytest.approx(spin - 0.1966, abs=5e-5)
    assert found.diagnostics["correction"] == pytest.approx(0.1579474 / (2 * spin), rel=1e-3)


def test_the_triangular_lattice():
    """The tolerances are those of the published values."""
    found = run(NLSWT, "triangular-afm", [M_POINT, HALF_K])
    modes = found.modes()
    assert modes.query("h == 0.5").energy.min() == pytest.approx(0.7316, abs=0.002)
    decaying = modes.query("h < 0.5").iloc[-1]
    assert decaying.energy == pytest.approx(1.175, abs=0.002)
    assert decaying.width / 2 == pytest.approx(0.160, abs=0.003)
    assert found.diagnostics["ordered_moment"] == pytest.approx(0.5 - 0.261302, abs=2e-6)
    assert not found.warnings
    assert found.lines.weight.min() >= 0


def test_the_tadpole_turns_a_canted_moment():
    """Along the field the moment is -dE/dh, and along the classical spin it is s - n. Sunny.jl's
    tests have 0.8244219 across the field, which is 1.3e-5 more than these integrals give."""
    k = 2 * np.pi * (np.arange(2000) + 0.5) / 2000
    gamma = (np.cos(k) + np.cos(k)[:, None]) / 2
    sine, cosine = 3 / 8, np.sqrt(55) / 8
    energy = np.sqrt((1 + gamma) * (1 - (1 - 2 * sine**2) * gamma))
    along = sine * (1 - np.mean(gamma * (1 + gamma) / energy) / 2)
    by_grid = [np.mean(((1 + sine**2 * gamma) / energy)[rows, rows]) for rows in np.s_[:, 2::5]]
    bosons = ((5 * by_grid[0] - by_grid[1]) / 4 - 1) / 2  # extrapolated in the grid's step
    across = (1 - bosons - along * sine) / cosine

    found = run(NLSWT, hypercubic(2, 1, field=3), M_POINT, {"domain": 1})
    x, y, z = found.diagnostics["ordered_dipole"][0]
    assert [np.hypot(x, y), z] == pytest.approx([across, along], abs=1e-6)
    assert [np.hypot(x, y), z] == pytest.approx([0.8244219, 0.3256618], abs=2e-5)


def test_a_polarised_ferromagnet_has_no_correction():
    model, q = hypercubic(2, 1.5, J=-1, field=0.3, D=-0.2, dm=[0, 0, 0.1]), [[0.1, 0.3, 0]]
    found, harmonic = run(NLSWT, model, q, {"grid": 8}), run(LSWT, model, q)
    np.testing.assert_allclose(found.values, harmonic.values, atol=1e-9)
    assert found.diagnostics["doubt"] < 1e-9


def test_the_ladders_gap():
    """At this coupling, ed on 6 rungs has the gap of DMRG, 0.822, to three digits."""
    ladder, q = load_model("ladder", {"Jp": 0.2}), [0.5, 1, 0]
    exact = ExactDiagonalisation()(Problem.of(ladder, 6, q=q)).modes().iloc[0]
    found = run(GNLSWT, ladder, q, component="zz")
    (mode,) = found.modes().itertuples()
    assert mode.energy == pytest.approx(exact.energy, rel=0.01)
    assert abs(mode.energy / exact.energy - 1) < found.diagnostics["doubt"]
    assert abs(mode.weight / exact.weight - 1) < found.diagnostics["weight_doubt"]


@pytest.mark.parametrize(
    ("engine", "model", "q", "kT"),
    [
        (NLSWT, "triangular-afm", K_POINT, 0),
        (NLSWT, hypercubic(2, 2, field=3, D=0.5, biquadratic=-0.02), [0.5, 0.5, 0], 0),
        (NLSWT, hypercubic(3, 1, field=3, D=0.5), [0.5, 0.5, 0.5], 0.7),
        (GNLSWT, hypercubic(2, 1, field=2, D=0.5, biquadratic=-0.1), [0.5, 0.5, 0], 0),
    ],
)
def test_goldstone_modes_stay_gapless(engine, model, q, kT):
    """The regulator leaves 1e-4 of the energy scale; a missing piece would leave far more."""
    found = run(engine, model, q, {"grid": 6}, kT=kT)
    limit = 1e-3 * load_model(model).energy_scale
    assert found.modes().energy.abs().min() < limit
    assert abs(found.lines.energy[0, found.lines.weight.argmax()]) < limit


def test_a_magnetic_field_shifts_the_uniform_mode_by_itself_alone():
    """Larmor's theorem, which needs the bubble, the tadpole and the mean together. Each of those
    is of order 0.1, and the default grid leaves 2e-4."""
    modes = run(NLSWT, hypercubic(2, 1, field=3), [0, 0, 0], None, "xx").modes()
    assert modes.energy[modes.weight.idxmax()] == pytest.approx(3, abs=1e-3)


def test_the_sum_rule_holds_to_the_order_of_the_expansion():
    """The weight and the squared moment add up to s (s + 1). The harmonic theory misses a term of
    order s, and one loop one of order 1, which is the next order of the moment."""
    q = np.c_[(np.arange(16) + 0.5) / 16, np.zeros((16, 2))]

    def miss(engine, spin):
        model = hypercubic(1, spin, J=[1, 0.5, 0.8], field=spin)
        found = run(engine, model, q, {"grid": 32} if engine is NLSWT else None)
        weight = found.diagnostics["moments"][0, :, 0].mean()
        return abs(weight + found.diagnostics["ordered_moment"][0] ** 2 - spin * (spin + 1))

    assert miss(LSWT, 16) / miss(LSWT, 4) == pytest.approx(4, rel=0.1)
    assert miss(NLSWT, 16) / miss(NLSWT, 4) == pytest.approx(1, rel=0.1)
    assert miss(NLSWT, 16) < miss(LSWT, 16) / 16


def test_detailed_balance_and_another_unit_of_energy():
    q = np.array([[0.2, 0, 0], [-0.2, 0, 0]])

    def spectrum(unit):
        model = hypercubic(
            1, 2, J=[unit, unit / 2, 0.8 * unit], field=2 * unit, dm=[0, 0, unit / 20]
        )
        omega = unit * np.linspace(-8, 8, 161)
        return run(NLSWT, model, q, {"grid": 64}, kT=0.8 * unit, eta=0.2 * unit, omega=omega)

    found = spectrum(1)
    energy, weight = found.lines.energy, found.lines.weight[0, 0]
    losses = (weight * (energy > 0) * np.exp(-np.abs(energy) / 0.8)).sum(axis=1)
    np.testing.assert_allclose((weight * (energy < 0)).sum(axis=1), losses[::-1], rtol=1e-3)
    np.testing.assert_allclose(1e3 * spectrum(1e3).values, found.values, rtol=1e-3)


@pytest.mark.parametrize(
    ("engine", "model", "options", "phrase", "is_believed"),
    [
        (GNLSWT, load_model("ladder", {"Jp": 0.45}), None, "too large to believe", False),
        (NLSWT, "heisenberg-chain", None, "share of bosons moves", False),
        (NLSWT, hypercubic(2, 2, field=12), {"grid": 6}, "has not converged", True),
    ],
)
def test_it_says_where_it_cannot_be_believed(engine, model, options, phrase, is_believed):
    found = run(engine, model, [0.4, 1, 0], options)
    assert any(phrase in warning for warning in found.warnings)
    assert np.isfinite(found.diagnostics["doubt"]).item() == is_believed


def frustrated_square(spin, J2):
    model = hypercubic(2, spin)
    diagonals = ([1, 1, 0], [1, -1, 0])
    model["bonds"] += [{"sites": ["a", "a"], "offset": offset, "J": J2} for offset in diagonals]
    return model


def test_an_accidental_degeneracy_has_an_infinite_doubt():
    found = run(NLSWT, frustrated_square(5, 1.0), [0.2, 0.1, 0], {"grid": 8})
    assert any("degenerate by accident" in warning for warning in found.warnings)
    assert found.diagnostics["doubt"] == found.diagnostics["weight_doubt"] == np.inf


def test_a_magnon_below_zero_is_called_unstable():
    """Bosons that heat has made reverse the sign of the ferromagnet's stiffness."""
    found = run(NLSWT, hypercubic(3, 0.5, J=-1, field=0.1), [0.5, 0.5, 0.5], {"grid": 6}, kT=4)
    assert any("state is unstable" in warning for warning in found.warnings)


def test_a_spiral_is_refused():
    with pytest.raises(Refusal, match=r"spiral.*Use lswt"):
        run(NLSWT, hypercubic(1, 1, J=-1, dm=[0, 0, 0.37]), [0.1, 0, 0])


@pytest.mark.filterwarnings("ignore::spinmodel.SpinbenchWarning")
def test_modes_survive_several_temperatures_a_resolution_and_a_file(tmp_path):
    asked = {"engine": "gnlswt", "q": [[0.5, 1, 0], [0, 1, 0]], "options": {"grid": 32}, "jobs": 1}
    plain = spinbench.spectrum("ladder", kT=[0, 0.15], **asked).modes()
    assert plain.groupby("kT").size().tolist() == [2, 4]
    path = tmp_path / "resolved.nc"
    spinbench.spectrum("ladder", kT=[0, 0.15], eta=0, fwhm=0.1, output=path, **asked)
    np.testing.assert_allclose(Spectrum.load(path).modes(), plain, atol=1e-6)


@pytest.mark.slow
def test_as_a_reference_it_is_called_an_estimate(tmp_path):
    study = {"name": "cold", "model": "ladder", "parameters": {"Jp": 0.1}, "size": 4, "kT": 0}
    study |= {"q": [[0.5, 1, 0]], "reference": "gnlswt", "engines": ["glswt"]}
    spinbench.run({"title": "estimate", "studies": [study]}, tmp_path / "report", jobs=1)
    assert "against the estimate gnlswt" in (tmp_path / "report" / "index.html").read_text()
