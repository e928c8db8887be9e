import csv
import io
import re

import numpy as np
import pytest

from spinmodel import InputError, Problem, Spectrum, SpinbenchWarning, load_model

CLEAN = """\
h,k,l,omega,S,S_err
0.5,1,0,-0.5,0.001,0.25
0.5,1,0,0,2.5,0.25
0.5,1,0,0.5,3.5,0.25
0.25,1,0,-0.5,4.5,0.25
0.25,1,0,0,5.5,0.25
0.25,1,0,0.5,6.5,0.25
"""
VALUES = np.array([[[0.001, 2.5, 3.5], [4.5, 5.5, 6.5]]])
BODY = CLEAN.partition("\n")[2]


@pytest.fixture
def load(tmp_path):
    def load(text, encoding="utf-8", model=None, **table):
        (tmp_path / "data.txt").write_bytes(text.encode(encoding))
        return Spectrum.load(tmp_path / "data.txt", table, model)

    return load


VARIANTS = {
    "tabs": CLEAN.replace(",", "\t"),
    "spaces": CLEAN.replace(",", "   "),
    "padded": CLEAN.replace(",", " , "),
    "semicolons and decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "spaces and decimal commas": CLEAN.replace(",", " ").replace(".", ","),
    "quoted decimal commas": re.sub(r"(-?\d+)\.(\d+)", r'"\1,\2"', CLEAN),
    "upper case": CLEAN.upper(),
    "title and blank lines": "Run 12, 2024\n\n" + CLEAN.replace("\n", "\r\n,,,,,\r\n"),
    "trailing separators": CLEAN.replace("\n", ",\n"),
    "Fortran": CLEAN.replace("0.001", "1.0D-3"),
    "typographic minus": CLEAN.replace("-", "−"),
    "fractions": CLEAN.replace("0.25,1", "1/4,1"),
    "header in a comment": "# H K L DeltaE (meV) Intensity Error\n" + BODY.replace(",", " "),
    "a row of units": CLEAN.replace("S_err\n", "S_err\nr.l.u.,-,-,meV,(1/meV),\n"),
    "a column of text": "run,h,k,l,omega,S,S_err\n" + "".join(f"a,{x}\n" for x in BODY.split()),
    "a repeated header": CLEAN.replace("0.25,1,0,-0.5", "h,k,l,omega,S,S_err\n0.25,1,0,-0.5"),
}


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
@pytest.mark.parametrize("name", VARIANTS)
def test_tables_as_people_save_them(load, name, encoding):
    spectrum = load(VARIANTS[name], encoding)
    assert spectrum.q.tolist() == [[0.5, 1, 0], [0.25, 1, 0]]
    assert spectrum.omega.tolist() == [-0.5, 0, 0.5]
    np.testing.assert_array_equal(spectrum.values, VALUES)
    assert (spectrum.errors == 0.25).all()


@pytest.mark.parametrize("separator", [",", ";", "\t"])
def test_our_own_file_survives_a_spreadsheet(load, tmp_path, separator):
    problem = Problem.of(
        load_model("ladder"), 4, q=["1/2,1,0", "1/4,1,0"], omega="-0.5:0.5:3", eta=0.125
    )
    Spectrum.from_values(problem, VALUES, diagnostics={"a": 1, "b": 2}).save(tmp_path / "ours.csv")
    rows = list(csv.reader((tmp_path / "ours.csv").read_text().splitlines()))
    saved = io.StringIO()
    csv.writer(saved, delimiter=separator).writerows(row + [""] * (7 - len(row)) for row in rows)
    spectrum = load(saved.getvalue())
    np.testing.assert_array_equal(spectrum.values, VALUES)
    assert (spectrum.eta, spectrum.component, spectrum.diagnostics["b"]) == (0.125, "zz", 2)


def test_stated_conventions_are_converted(load):
    spectrum = load(
        CLEAN, model=load_model("ladder"), per="cell", g=2, intensity="bin", q_unit="pi", kT=3
    )
    np.testing.assert_allclose(spectrum.values, VALUES / 2 / 4 / 0.5)
    assert spectrum.q[0].tolist() == [0.25, 0.5, 0]
    assert spectrum.kT.tolist() == [3]


def test_cartesian_q_uses_the_lattice(load):
    model = load_model("ba3mn2o8")
    x, y, z = np.array([1 / 3, 0.25, 1.5]) @ (2 * np.pi * np.linalg.inv(model.lattice).T)
    spectrum = load(f"qx qy qz E I\n{x} {y} {z} 1 2\n", model=model, q_unit="cartesian")
    np.testing.assert_allclose(spectrum.q, [[1 / 3, 0.25, 1.5]])


def test_a_table_without_a_header_or_all_of_q(load):
    text = "0 0.1 7\n0 0.2 8\n\n3.14159265 0.1 9\n3.14159265 0.2 10\n"
    with pytest.raises(InputError, match=r"no header.*columns="):
        load(text)
    with pytest.warns(SpinbenchWarning, match="no column l"):
        spectrum = load(text, columns="h,omega,S", q_unit="radian", k=1)
    np.testing.assert_allclose(spectrum.q, [[0, 1, 0], [0.5, 1, 0]])


def test_units_in_the_header(load):
    spectrum = load("h,k,l,T (K),energy_meV,I\n0,0,0,11.604518,1,2\n")
    assert spectrum.energy_unit == load("h,k,l,E,I\n-,-,-,meV,-\n0,0,0,1,2\n").energy_unit == "meV"
    assert spectrum.kT[0] == pytest.approx(1)


def test_empty_nan_and_absent_bins_are_masked(load):
    text = CLEAN.replace("2.5", "").replace("3.5", "NaN").replace("0.25,1,0,0,5.5,0.25\n", "")
    assert np.isnan(load(text).values[0]).tolist() == [[False, True, True], [False, True, False]]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (CLEAN.replace("2.5", "2.5x"), "line 3, column 'S': expected a number"),
        (CLEAN.replace("0.001", "oops"), "line 2, column 'S': expected a number"),
        (CLEAN.replace("2.5", "2,5"), "line 3: 7 values"),
        (CLEAN.replace("0.5,1,0,0,2.5", "#N/A,1,0,0,2.5"), "line 3, column 'h'"),
        (CLEAN.replace("2.5", "inf"), "line 3, column 'S'"),
        (CLEAN.replace("1,0,0,2.5", "1,0,nan,2.5"), "line 3, column 'omega'"),
        (CLEAN.replace("2.5,0.25", "2.5,-1"), "not negative"),
        (CLEAN.replace("0.25,1", "0.5,1"), "same q, kT and omega"),
        (CLEAN.replace("omega", "E (THz)"), "convert them to meV or K"),
        (CLEAN.replace("S_err", "intensity"), "two columns could be S"),
        (CLEAN.replace(".", ","), "decimal commas"),
        ("nothing here\n", "no table of numbers"),
        ("", "no table of numbers"),
        ("# spinbench spectrum format: 3\n" + CLEAN, "newer format"),
    ],
)
def test_what_is_wrong_or_ambiguous_is_named(load, text, message):
    with pytest.raises(InputError, match=message):
        load(text)
