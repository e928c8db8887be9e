"""`fit --peaks`."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from fitted_models import chain

import spinbench
from comparisons.fitting.parameters import Estimate
from comparisons.fitting.peaks import Matching, fit_peaks
from comparisons.fitting.quality import Standard
from comparisons.fitting.trials import Unknowns
from spinmodel import InputError, Lines, Problem, Spectrum, load_model
from spinmodel.files.peak_list import PeakList, read_peaks
from spinmodel.files.record import Cell

pytestmark = pytest.mark.filterwarnings("ignore::spinmodel.SpinbenchWarning")
H = np.linspace(0.05, 0.5, 10)
IN_MEV = Cell(np.eye(3), 1, "meV")


def read(text, **stated):
    Path("peaks.dat").write_text(text)
    return read_peaks(Path("peaks.dat"), stated, IN_MEV)


def listed(h, energy, error=0.0):
    q = np.outer(h, [1, 0, 0])
    return PeakList(np.zeros(len(q)), q, np.array(energy, float), np.full(len(q), error))


def with_lines(h, energy, weight):
    problem = Problem.of(chain(1, 0), 1, q=np.outer(h, [1, 0, 0]), omega="0:1:2")
    energy, weight = np.broadcast_arrays(np.array(energy, float), np.array(weight, float))
    return Spectrum.from_lines(problem, Lines(energy, weight[None, None]))


def test_a_ferromagnet_gives_the_values_and_errors_of_linear_regression(cli):
    """Its magnons, 2 |J| (1 - cos q) + |D|, are linear in both. The start is twice too low."""
    design = -np.column_stack([2 * (1 - np.cos(2 * np.pi * H)), np.ones(len(H))])
    errors = np.linspace(0.01, 0.05, len(H))
    energy = design @ [-1.3, -0.4] + 0.7 * errors * np.random.default_rng(0).normal(size=len(H))
    table = {"h": H, "k": 0, "l": 0, "E": energy, "dE": errors, "Intensity": 1}
    pd.DataFrame(table).to_csv("peaks.csv", index=False)
    Path("chain.toml").write_text(
        'parameters = { J = -0.6, D = -0.3 }\nbonds = [{ sites = ["a", "a"], offset = [1, 0, 0], '
        'J = "J" }]\nsites = [{ name = "a", position = [0, 0, 0], spin = 1, '
        'anisotropy = [0, 0, "D"] }]'
    )
    flags = "--engine lswt --free J,D --reference none --json --html fit.html"
    result = cli(f"fit peaks.csv --peaks --model chain.toml {flags}")
    found, weighted = json.loads(result.stdout), design / errors[:, None]
    values, squares = np.linalg.lstsq(weighted, energy / errors)[:2]
    sigma = np.sqrt(np.linalg.inv(weighted.T @ weighted).diagonal() * max(squares[0] / 8, 1))
    for name, value, error in zip("JD", values, sigma, strict=True):
        assert found[name]["value"] == pytest.approx(value, abs=0.05 * error)
        assert found[name]["error"] == pytest.approx(error, rel=1e-3)
    assert "not used: Intensity" in result.stderr and not found["J"]["poor"]
    assert Path("fit.html").read_text().count("<img") == 1


@pytest.mark.parametrize(
    ("energy", "error", "expected"),
    [
        ([1.0, 1.3], 0, [1.1, 2]),  # clearly apart, though both are nearest to one mode
        ([1.0, 1.01], 0, [1.1, 1.1]),  # measured twice
        ([1.0, 1.3], 0.1, [1.1, 1.1]),
        ([3.0], 0, [2]),  # the mode at 3 is dark
        ([0.1], 0, [1.1]),  # and an elastic line is none
        ([1.0, 1.3, 2.1], 0, [1.1, 1.1, 2]),
    ],
)
def test_which_mode_a_peak_is_given(energy, error, expected):
    spectrum = with_lines([0.2], [[0, 1.1, 2, 3]], [[500, 1, 0.2, 1e-4]])
    found = Matching(listed([0.2] * len(energy), energy, error), spectrum).energies()
    assert found.tolist() == expected


def fit_of(energy, dispersion, **start):
    def predict(values):
        return with_lines(H, dispersion(**values)[:, None], 1)

    return fit_peaks(listed(H, energy), predict, Unknowns(start), Standard())


def test_peaks_without_errors_get_their_scatter_as_theirs():
    rng, pulls = np.random.default_rng(0), []
    for _ in range(20):
        energy = np.hypot(2, 9 * H) + 0.03 * rng.normal(size=len(H))
        found = fit_of(energy, lambda gap, v: np.hypot(gap, v * H), gap=1.6, v=11).parameters
        pulls += [(found[n].value - x) / found[n].error for n, x in (("gap", 2), ("v", 9))]
    # Student's t with 8 degrees of freedom has an rms of 1.15, which 20 fits give to 0.18.
    assert 0.65 < np.sqrt(np.mean(np.square(pulls))) < 1.7


def test_parameters_with_the_same_effect_or_none_are_not_determined():
    found = fit_of(1 + 6 * H, lambda a, b, c, idle: a + (b + c) * H, a=1.2, b=2, c=3, idle=1)
    assert [name for name, each in found.parameters.items() if each.determined] == ["a"]
    assert found.converged and found.parameters["a"] == Estimate(
        pytest.approx(1, abs=1e-4), pytest.approx(0, abs=1e-4)
    )


def test_the_search_does_not_wander_where_the_peaks_do_not_move():
    """The modes depend on a - b alone. Far along a + b, a real model would change its phase."""
    asked = []

    def predict(values):
        asked.append(values["a"] + values["b"])
        return with_lines(H, (values["c"] + (values["a"] - values["b"]) * H)[:, None], 1)

    start = {"a": 0.5, "b": 0.4, "c": 1}
    found = fit_peaks(
        listed(H, 1.1 + 0.15 * H + 0.01 * np.cos(40 * H)),
        predict,
        Unknowns(start, dict.fromkeys(start, 0.1)),
        Standard(),
    )
    assert found.parameters["c"].value == pytest.approx(1.1, abs=0.01)  # the ripple's height
    assert max(asked) < 1.2 * 0.9  # all couplings may be stretched with the peaks, by about 1.11


def test_a_dispersion_that_cannot_follow_the_peaks_is_called_poor():
    found = fit_of(1 + 6 * H, lambda a: a + 0 * H, a=1)
    assert found.is_poor and "do not rely" in found.notes[0]


@pytest.mark.parametrize(
    ("header", "stated", "error"),
    [
        ("h k l E dE I", {}, 0.2),
        ("h k l E error I", {}, 0.2),
        ("h k l E I error", {}, 0),  # it is the intensity's
        ("h k l energy width sigma", {}, 7),
        ("h k l energy width energy_err", {}, 7),
        ("h k l E a b", {"omega_err": "b"}, 7),
        ("h k l E a b", {"omega_err": "0.5"}, 0.5),
        ("", {"columns": "h,k,l,omega,omega_err,skip"}, 0.2),
        ("", {"columns": "h,k,l,omega,S,S_err"}, 0),
    ],
)
def test_which_column_is_the_energys_error(header, stated, error):
    peaks, _ = read(f"# {header}\n0.5 1 0 3 0.2 7\n0.5 1 0 4 0.2 7\n", **stated)
    assert peaks.error.tolist() == [error] * 2 and peaks.energy.tolist() == [3, 4]


def test_units_and_a_projected_axis():
    peaks, _ = read("[H,H,1] E(K) dE(K)\n0.25 11.6045 1.16045\n", kT="23.209 K")
    assert peaks.q.tolist() == [[0.25, 0.25, 1]]
    assert [*peaks.energy, *peaks.error, *peaks.kT] == pytest.approx([1, 0.1, 2], rel=1e-5)


@pytest.mark.parametrize(
    ("text", "more", "message"),
    [
        ("h E dE\n0.1 1 0.1\n0.2 2 -1\n", {}, "line 3.*positive error"),
        ("h E\n0.1 1\n0.2 nan\n", {}, "line 3.*finite"),
        ("h E\n0.1 1\n0.2 0\n", {}, "zero energy"),
        ("|Q| E\n0.1 1\n0.2 2\n", {}, "powder has no sharp modes"),
        ("h E(meV) dE(K)\n0.1 1 1\n", {}, "one unit"),
        ("h E\n0.1 1\n", {}, "cannot give 1 parameters"),
        ("h E\n0.1 1\n0.2 2\n", {"table": {"fwhm": 1}}, "fwhm describes a spectrum"),
        ("h E\n0.1 1\n0.2 2\n", {"background": "flat"}, "--background has no meaning"),
        ("h E\n0.1 1\n0.2 2\n", {"engine": "gll-sc"}, "no sharp modes"),
        ("h E\n0.1 1\n0.2 2\n", {"engine": "ed"}, "give --size"),
        ("h E\n0.1 1\n0.2 2\n", {"window": ["h=0.15:", "omega=:1.5"]}, "no peak lies"),
    ],
)
def test_bad_input(text, more, message):
    Path("peaks.dat").write_text(text)
    with pytest.raises(InputError, match=message):
        spinbench.fit("peaks.dat", peaks=True, model=chain(-1, -0.1), free="J", **more)


@pytest.mark.slow
def test_two_branches_of_an_antiferromagnet_from_a_far_start():
    """As for LuVO3: three exchanges' worth of dispersion, and two gaps from a rhombic anisotropy.

    The branches are sqrt((A + Kx)(A + Ky) - B^2 +- B (Kx - Ky)) for spins 1 along z, in which
    A = 4 Jab + 2 Jc, and B is its Fourier transform; the K are twice those of the model.
    """
    site = {"name": "V", "position": [0, 0, 0], "spin": 1, "anisotropy": ["Kx", "Ky", 0]}
    bonds = [
        {"sites": ["V", "V"], "offset": offset, "J": J}
        for offset, J in zip(np.eye(3, dtype=int).tolist(), ("Jab", "Jab", "Jc"), strict=True)
    ]
    start = {"Jab": 3, "Jc": 3, "Kx": 0.2, "Ky": 0.1}
    model = load_model({"parameters": start, "sites": [site], "bonds": bonds})
    q = [[0.5, 0.5, x] for x in (0, 0.2, 0.4, 0.5)] + [[x, 0.5, 0.5] for x in (0.4, 0.2, 0)]
    A, B = 32, 2 * np.cos(2 * np.pi * np.array(q)) @ [6, 6, 4]
    rows = [
        (*vector, np.sqrt((A + 1.2 + sign * b) * (A + 0.2 - sign * b)))
        for vector, b in zip(q, B, strict=True)
        for sign in ((1, -1) if abs(b) > 28 else (1,))
    ]
    peaks = pd.DataFrame(rows, columns=["h", "k", "l", "energy"])
    settings = {"engine": "lswt", "options": {"anisotropy": "bare"}, "reference": None}
    found = spinbench.fit(peaks, peaks=True, model=model, free=list(start), **settings)
    values = [each.value for each in found.parameters.values()]
    assert found.converged and values == pytest.approx([6, 4, 0.6, 0.1], rel=1e-3)
