"""The files of instruments: a small one of each layout, and real ones where they are at hand."""

import json
import warnings
from pathlib import Path

import h5py
import numpy as np
import pytest
import xarray as xr

import spinbench
from spinmodel import InputError, Spectrum, SpinbenchWarning, load_model

MEASURED = Path(__file__).parents[3] / "shared/data/measured"
KELVIN = 0.08617333262

MANTID = """\
# Intensity Error [-0.5K,K,0] [0,0,L] DeltaE [H,0,0]
#  shape: 2x1x2x1
1.0e+00 1.0e-01 2.0e-01 1.5e+00 1.0e+00 1.0e+00
0.0e+00 0.0e+00 2.0e-01 1.5e+00 2.0e+00 1.0e+00
nan nan 4.0e-01 1.5e+00 1.0e+00 1.0e+00
0.0e+00 2.0e-01 4.0e-01 1.5e+00 2.0e+00 1.0e+00
"""
SPICE = """\
# scan = 3
# def_y = detector
# col_headers =
#   Pt.   h   k   l   e   detector   monitor   q   temp
 1  0.9996  0.0001  2.0000  1.0001   0.000  1000.000  2.1  9.99
 2  1.0002  0.0000  1.9998  2.0000  16.000  1000.000  2.1  10.00
 3  1.0001 -0.0002  2.0001  2.0002  84.000  3000.000  2.1  10.01
# Sum of Counts = 100
"""
ILL = """\
RRRRRRRRRRRRRRRR
  001234      1      0
VVVVVVVVVVVVVVVV
POSQE: QH=  0.5000, QK=  1.0000, QL=  0.0000, EN=   2.0000, UN=meV
PARAM: TT=      1.50, RT=      1.60
DATA_:
  PNT      QH        EN        M1       M2      TIME     CNTS
   1    0.4000    2.0004     100.       0.     10.00       4.
   2    0.5001    1.9998     100.       0.     10.00       9.
Finished at 10-Jul-15 02:12:05
"""
MSLICE_CUT = """\
# MSlice Cut of workspace "a"
# Cut axis: |Q|,1,2,1
# Integration axis: DeltaE,2.0,3.0,0.0
# ($|Q|$ ($\\mathrm{\\AA}^{-1}$)) (Signal) (Error)
1.0e+00 3.0e-04 1.0e-05
2.0e+00     nan     nan
"""
MSLICE_SLICE = """\
# MSlice Slice of workspace "a"
# (Energy Transfer (meV)) ($|Q|$ ($\\mathrm{\\AA}^{-1}$)) (Signal) (Error)
1.0 0.5 3.0 0.1
2.0 0.5 4.0 0.1
"""
DAVE = "2.0 0.5 0.25 1.0\n-1.000000020040877e+20 -1.0 0.25 2.0\n"
DAVE_GROUPS = """\
# Number of Energy transfer values
2
# Number of q values
1
# Energy transfer (meV) values
1.0
2.0
# q (1/Angstroms) values
0.7
# Group 0
3.0 0.1
4.0 0.2
"""


@pytest.fixture
def load(tmp_path):
    def load(text, name="data.txt", model=None, **table):
        (tmp_path / name).write_text(text)
        return Spectrum.load(tmp_path / name, table, model)

    return load


def assert_is(spectrum, q, omega, values, errors=None):
    np.testing.assert_allclose(spectrum.q, q, atol=1e-12)
    np.testing.assert_allclose(spectrum.omega, omega)
    np.testing.assert_allclose(spectrum.values[0], values)
    if errors is not None:
        np.testing.assert_allclose(spectrum.errors[0], errors)


def test_mantid_text(load):
    found = load(MANTID)
    assert_is(found, [[0.9, 0.2, 1.5], [0.8, 0.4, 1.5]], [1, 2], [[1, np.nan], [np.nan, 0]])
    assert (found.energy_unit, found.component) == ("meV", "neutron")


def write_mdhisto(path, **more):
    with h5py.File(path, "w") as file:
        data = file.create_group("MDHistoWorkspace/data")
        for name, edges, label in (
            ("D0", [0, 0.2, 0.4], "[H,H,0]"),
            ("D1", [0, 2, 4, 6], "DeltaE"),
        ):
            data.create_dataset(name, data=np.float32(edges)).attrs["long_name"] = label
        signal = np.array([[1, 2], [3, np.inf], [5, 6]])
        data.create_dataset("signal", data=signal).attrs["axes"] = b"D1:D0"
        data["errors_squared"], data["num_events"] = np.full((3, 2), 4.0), np.full((3, 2), 2.0)
        data["mask"] = np.int8([[0, 0], [0, 0], [1, 0]])
        file["MDHistoWorkspace"].update(more)
    return path


def test_mdhisto(tmp_path):
    values = np.array([[1, 3, np.nan], [2, np.nan, 6]])
    found = Spectrum.load(write_mdhisto(tmp_path / "a.nxs"))
    assert_is(found, [[0.1, 0.1, 0], [0.3, 0.3, 0]], [1, 3, 5], values, 2 + 0 * values)
    summed = Spectrum.load(write_mdhisto(tmp_path / "b.h5", visual_normalization=[2]))
    np.testing.assert_allclose(summed.values[0], values / 2)


def test_triple_axis_scans(load):
    found = load(SPICE)
    assert_is(found, [[1, 0, 2]], [1.0001, 2], [[0, 100 / 4000]], [[1 / 1000, 10 / 4000]])
    assert found.kT == pytest.approx([10 * KELVIN])
    found = load(ILL)
    assert_is(found, [[0.4, 1, 0], [0.5001, 1, 0]], [2], [[0.04], [0.09]], [[0.02], [0.03]])
    assert found.kT == pytest.approx([1.5 * KELVIN])
    assert load(ILL.replace("meV", "THz")).omega == pytest.approx([8.271], abs=0.002)
    assert load(ILL, monitor="TIME").values.max() == 0.9


def test_powders(load):
    assert_is(load(MSLICE_CUT), [[1, 0, 0], [2, 0, 0]], [2.5], [[3e-4], [np.nan]])
    assert_is(load(MSLICE_SLICE), [[0.5, 0, 0]], [1, 2], [[3, 4]])
    assert_is(load(DAVE_GROUPS), [[0.7, 0, 0]], [1, 2], [[3, 4]], [[0.1, 0.2]])
    for text in (MSLICE_CUT, DAVE_GROUPS, "|Q| E I\n1 2 3", "Q (1/A),E,I\n1,2,3"):
        assert load(text).powder


def test_a_dave_slice(load):
    with pytest.raises(InputError, match="--table x=h"):
        load(DAVE, "a.iexy")
    for table in ({"x": "[H,H,1]", "y": "omega"}, {"columns": "S,skip,[H,H,1],omega"}):
        assert_is(load(DAVE, "a.iexy", **table), [[0.25, 0.25, 1]], [1, 2], [[2, np.nan]])


@pytest.mark.parametrize(
    "axis", ["[H,-2H,1]", "(K, -2K, 1)", '"[H,-2*H,1] (r.l.u.)"', "[2L/2,-2L,1]"]
)
@pytest.mark.parametrize("separator", [",", " ", "\t"])
def test_projected_axes(load, axis, separator):
    text = separator.join([axis, "E", "I"]) + "\n" + separator.join(["0.25", "1", "2"])
    assert load(text).q.tolist() == [[0.25, -0.5, 1]]


def test_columns_by_name_and_a_greens_function(load):
    text = "# qq  z  ReG  ImG  dG\n0.5 -3 9 -2 0.5\n0.5 -2 9 -4 0.5\n"
    table = {"h": "qq", "k": 0, "l": 0, "omega": "z", "S": "img", "S_err": "dG"}
    found = load(text, **table, scale=-0.5, energy_offset=4)
    assert_is(found, [[0.5, 0, 0]], [1, 2], [[1, 2]], [[0.25, 0.25]])
    with pytest.raises(InputError, match="did you mean 'ImG'"):
        load(text, **table | {"S": "ImGG"})


def test_a_remark_is_no_header(load):
    rows = "1 2 3 4 5\n"
    assert load("# h k l E I\n# taken on a rainy day\n" + rows).omega == [4]
    with pytest.raises(InputError, match="no header"):
        load("# intensity at k versus energy\n" + rows)


def test_a_temperature_with_no_unit(load):
    text = "h k l E I T\n0 0 0 1 2 250\n"
    with pytest.warns(SpinbenchWarning, match="taken as kelvin"):
        assert load(text, model=load_model("fei2")).kT == pytest.approx([250 * KELVIN])
    with pytest.warns(SpinbenchWarning, match="kT_unit"):
        load(text)
    with warnings.catch_warnings(action="error"):
        assert load(text, model=load_model("ladder")).kT == [250]
        assert load(text, energy_unit="meV", kT_unit="meV").kT == [250]


@pytest.mark.parametrize(
    ("start", "name"),
    [(b"PK\x03\x04", "Excel"), (b"MATLAB 5.0", "MATLAB"), (b"\x89HDF\r\n", "damaged")],
)
def test_a_binary_file_is_named(tmp_path, start, name):
    (tmp_path / "a.dat").write_bytes(start + bytes(100))
    with pytest.raises(InputError, match=name):
        Spectrum.load(tmp_path / "a.dat")


def test_unbinned_events_are_named(tmp_path):
    with h5py.File(tmp_path / "a.nxs", "w") as file:
        file.create_group("MDEventWorkspace")
    with pytest.raises(InputError, match="not binned"):
        Spectrum.load(tmp_path / "a.nxs")


@pytest.mark.parametrize("engine", ["h5netcdf", "scipy"])
def test_our_file_after_xarray_has_packed_it(tmp_path, engine):
    ours = spinbench.spectrum(
        "ladder", engine="glswt", q=[[0, 1, 0], [0.5, 1, 0]], output=tmp_path / "a.nc"
    )
    dataset = xr.load_dataset(tmp_path / "a.nc").transpose("omega", ...)
    dataset.S[0] = np.nan
    packing = {"S": {"dtype": "int16", "scale_factor": 0.001, "_FillValue": -9999}}
    dataset.to_netcdf(tmp_path / "b.nc", encoding=packing, engine=engine)
    again = Spectrum.load(tmp_path / "b.nc")
    np.testing.assert_allclose(again.values[..., 1:], ours.values[..., 1:], atol=0.0005)
    assert np.isnan(again.values[..., 0]).all() and again.engine == "glswt"


def test_metadata_is_strict_json(tmp_path):
    ours = spinbench.spectrum("ladder", engine="gll", size=2, kT="inf", samples=16)
    assert np.isnan(ours.diagnostics["kappa_error"]).all()
    ours.save(tmp_path / "a.nc")
    ours.save(tmp_path / "a.csv")
    json.loads(xr.load_dataset(tmp_path / "a.nc").metadata, parse_constant=pytest.fail)
    for line in (tmp_path / "a.csv").read_text().splitlines():
        if line.startswith("#"):
            json.loads(line.partition(": ")[2], parse_constant=pytest.fail)
    assert np.isnan(Spectrum.load(tmp_path / "a.csv").diagnostics["kappa_error"]).all()


@pytest.mark.skipif(not MEASURED.is_dir(), reason="the measured files are not part of the project")
@pytest.mark.parametrize(
    ("name", "table", "shape", "first_q", "masked"),
    [
        (
            "csvcl3-102meV.txt",
            {"columns": "l,omega,S,S_err", "h": 0, "k": 0},
            (122, 100),
            (0, 0, 0.366231),
            3007,
        ),
        ("ba3mn2o8-cncs.dat", {}, (600, 1), (0.2125, 0.2125, 0.05), 127 + 57),
        ("mdhisto-cut.nxs", {}, (1, 88), (-0.3335, 0.667, 0), 0),
        ("dave-slice.iexy", {"x": "[H,0,0]", "y": "omega"}, (45, 90), (-1.095825, 0, 0), 1210),
        ("ill-scan.txt", {}, (1, 9), (0.5, 0, 3), 0),
        ("mslice-cut.xie", {}, (1, 5), (1.4, 0, 0), 1),
        ("mslice-slice.xyie", {}, (2, 3), (0.6, 0, 0), 1),
        ("spice-scan.dat", {}, (1, 5), (1.5, 0, 1), 0),
    ],
)
def test_real_files(name, table, shape, first_q, masked):
    found = Spectrum.load(MEASURED / name, table)
    assert (found.values.shape[1:], np.isnan(found.values).sum()) == (shape, masked)
    np.testing.assert_allclose(found.q[0], first_q, atol=1e-9)
    if name.startswith("spice"):
        assert found.kT == pytest.approx([250 * KELVIN])
        assert found.values[0, 0, [0, 2]] == pytest.approx([0, 400 / 150_000])
