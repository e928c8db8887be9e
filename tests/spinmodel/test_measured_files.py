"""The files of instruments: a small one of each layout, and real ones where they are at hand."""

import json
import re
import warnings
from pathlib import Path

import h5py
import numpy as np
import pytest
import xarray as xr

import spinbench
from spinmodel import InputError, Spectrum, SpinbenchWarning, load_model
from spinmodel.model_files.loading import is_model_source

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
# Cut axis: |Q|,1,2,0.5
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


def test_counts_are_not_drawn_as_an_absolute_intensity(load):
    assert load(SPICE).plot().get_ylabel() == "intensity (arbitrary units)"


def test_triple_axis_scans(load):
    found = load(SPICE)
    assert_is(found, [[1, 0, 2]], [1.0001, 2], [[0, 100 / 4000]], [[1 / 1000, 10 / 4000]])
    assert found.kT == pytest.approx([10 * KELVIN])
    found = load(ILL)
    assert_is(found, [[0.4, 1, 0], [0.5001, 1, 0]], [2], [[0.04], [0.09]], [[0.02], [0.03]])
    assert found.kT == pytest.approx([1.5 * KELVIN])
    assert load(ILL.replace("meV", "THz")).omega == pytest.approx([8.271], abs=0.002)
    assert load(ILL, monitor="TIME").values.max() == 0.9


def test_mantids_own_order_with_an_integrated_axis(load):
    text = "# [H,0,0] DeltaE Intensity Error\n# shape: 1x2\n0.5 1 3 0.1\n0.5 2 inf inf\n"
    with pytest.warns(SpinbenchWarning, match="no column k or l, so 0 is taken"):
        assert (load(text).energy_unit, load(text).component) == ("meV", "neutron")
    with warnings.catch_warnings(action="error"):
        for separator in " :":
            found = load(
                text.replace("0.5 1 3 0.1", separator.join(["0.5", "1", "3", "0.1"])), k=1, l=0
            )
            assert_is(found, [[0.5, 1, 0]], [1, 2], [[3, np.nan]])
    with pytest.warns(SpinbenchWarning, match="axis of q that was integrated"):
        load(text.replace("[H,0,0]", "[H,H,0]"), l=0)
    with pytest.warns(SpinbenchWarning, match="stated h = 1 is not used"):
        load(text, h=1, k=0, l=0)


SPICE_POWDER = """\
# command = scan q 0.5 e 1 2 1
# def_x = e
# col_headers =
# Pt. q e detector monitor h k l vti sample temp dr_tsample
1 0.5 1 10 100 0.24 0.24 0.19 1.6 0 1 1.7
2 0.5 2 20 100 0.21 0.21 0.25 1.6 0 1 1.7
"""
SPICE_POLARISED = """\
# def_y = detector_1
# col_headers =
# Pt. h k l e detector_1 monitor_1 detector_2 monitor_2
1 0 0 1.3 12 41 100 48 200
"""
NIST = """\
#ICE 0.4.0
#Signal 7 Detector
#Scan 3 Qz
#FixedE Ef 14.7
#AnaSpacing 3.355
#Columns QX QY QZ E Temp Monitor Detector FLIP HKL
0 0 -2.35 5.0 2.5 200 74 A [0,0,-2.35]
0 0 -2.33 5.0 2.5 200 68 A [0,0,-2.33]
"""


def test_a_spice_powder_has_a_length_and_the_samples_temperature(load):
    found = load(SPICE_POWDER)
    assert_is(found, [[0.5, 0, 0]], [1, 2], [[0.1, 0.2]])
    assert found.powder and found.kT == pytest.approx([1.7 * KELVIN])
    assert load(SPICE_POWDER.replace("dr_tsample", "other")).kT == pytest.approx([1.6 * KELVIN])


def test_a_polarised_scan_needs_its_channel_chosen(load):
    with pytest.raises(InputError, match="counts=detector_1"):
        load(SPICE_POLARISED)
    with pytest.warns(SpinbenchWarning, match="one channel"):
        assert load(SPICE_POLARISED, counts="detector_2").values.item() == 48 / 200
    with pytest.raises(InputError, match="polarisation channels"):
        load(NIST.replace("68 A", "68 B"))


def test_a_nist_scan(load):
    found = load(NIST)
    assert_is(found, [[0, 0, -2.35], [0, 0, -2.33]], [5], [[0.37], [0.34]])
    assert found.kT == pytest.approx([2.5 * KELVIN])


def test_an_ill_scan_may_be_padded_with_zero_bytes_and_have_no_extension(load, tmp_path):
    assert load(ILL.replace("meV", "\0\0\0"), "001234").values.max() == 0.09
    (tmp_path / "model").write_text(MODEL, encoding="utf-16")
    assert is_model_source(tmp_path / "model") and not is_model_source(tmp_path / "001234")


def test_counts_at_fixed_ki_are_divided_by_the_analysers_volume(load):
    def volume(energy):
        kf = np.sqrt(energy / 2.072125)
        return kf**3 * np.sqrt((3.355 * kf / np.pi) ** 2 - 1)

    a2 = 2 * np.degrees(np.arcsin(np.pi / 3.355 / np.sqrt(np.array([9.7, 12.7]) / 2.072125)))
    spice = "# col_headers =\n# Pt. h k l e ef a2 detector monitor\n"
    spice += f"1 1 0 0 5 9.7 {a2[0]} 7 100\n2 1 0 0 2 12.7 {a2[1]} 4 100\n"
    ill = ILL.replace("PARAM:", "PARAM: FX= 1., KFIX= 2.66349, DA= 3.355,")
    for text, omega, raw in ((spice, 2, 0.04), (ill, 2, 0.04), (NIST.replace("Ef", "Ei"), 5, 0.37)):
        with pytest.warns(SpinbenchWarning, match="fixed ki"):
            found = load(text).values[0, 0, 0]
        # The energies in the ILL's file jitter by 4e-4 meV.
        assert found == pytest.approx(raw * volume(14.7) / volume(14.7 - omega), rel=2e-4)
    with pytest.raises(InputError, match="lacks ki"):
        load(ILL.replace("PARAM:", "PARAM: FX= 1.,"))


def test_the_header_says_what_was_scanned(load):
    fine = ILL.replace("0.5001", "0.4020").replace("PARAM:", "STEPS: DQH= 0.002, DEN= 0\nPARAM:")
    assert load(fine).q[:, 0].tolist() == [0.4, 0.402]
    for text in (
        ILL.replace("PARAM:", "STEPS: A3 = 0.1\nPARAM:"),
        ILL.replace("QH        EN", "A3 A4"),
        NIST.replace("3 Qz", "5 Temp"),
        "# def_x = temp\n" + SPICE,
    ):
        with pytest.raises(InputError, match=r"is a scan of (A3|[Tt]emp)"):
            load(text)


def test_the_labels_of_daves_groups_are_read(load):
    assert load(DAVE_GROUPS.replace("(meV)", "(micro eV)")).omega == pytest.approx([0.001, 0.002])
    for old, new in (("q (1/Angstroms)", "Scattering angle (degrees)"), ("meV", "cm^-1")):
        with pytest.raises(InputError, match="cannot use the axis"):
            load(DAVE_GROUPS.replace(old, new))


def test_powders(load):
    assert_is(load(MSLICE_CUT), [[1.25, 0, 0], [1.75, 0, 0]], [2.5], [[3e-4], [np.nan]])
    assert_is(load(MSLICE_SLICE), [[0.5, 0, 0]], [1.25, 1.75], [[3, 4]])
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
        ("mslice-slice.xyie", {}, (2, 3), (0.675, 0, 0), 1),
        ("mantid-ascii.dat", {}, (7, 31), (0, 1, 0), 0),
        ("mantid-ascii-integrated.dat", {"k": 1, "l": 0}, (7, 31), (0, 1, 0), 0),
        ("spice-powder.dat", {}, (1, 26), (0.5, 0, 0), 0),
        ("spice-polarised.dat", {"counts": "detector_2"}, (1, 16), (0, 0, 1.3), 0),
        ("ill-with-nul.dat", {}, (1, 11), (0.683, 0.183, 0), 0),
        ("nist-ice.bt7", {}, (9, 1), (0, 0, -2.35), 0),
        ("spice-scan.dat", {}, (1, 5), (1.5, 0, 1), 0),
    ],
)
def test_real_files(name, table, shape, first_q, masked):
    found = Spectrum.load(MEASURED / name, table)
    assert (found.values.shape[1:], np.isnan(found.values).sum()) == (shape, masked)
    np.testing.assert_allclose(found.q[0], first_q, atol=1e-9)
    if name == "spice-scan.dat":
        assert found.kT == pytest.approx([250 * KELVIN])
        assert found.values[0, 0, [0, 2]] == pytest.approx([0, 400 / 150_000])


MODEL = """\
energy_unit = "meV"
lattice = { a = 4, b = 4, c = 6, gamma = 120 }
spacegroup = "P-3m1"
field_tesla = [0, 0, "B"]
entangled = [["a", "a.2"]]
[parameters]
B = 2
J = 0,5
[[sites]]
name = "a"
position = [0, 0, 1/8]
spin = 2
ion = { name = "Fe2+", j2_weight = 0.1 }
single_ion = { O20 = 0.1, "O4-3" = "J/100" }
[[bonds]]
from = [0, 0, 0.125]
to = [0, 0, -0.125]
J = [1, 1, "2*J - B"]
[[bonds]]
distance = 4
J = "J"
"""
OURS = """\
# spinbench spectrum format: 1
# eta: 0.1
# component: "zz"
# inputs: {"engine": "ed", "size": [2, 1, 1]}
# diagnostics: {"gap": [0.8]}
# warnings: []
h,k,l,kT,omega,S,S_err
0.5,1.0,0.0,1.0,0.0,0.02,0.0
0.5,1.0,0.0,1.0,1.0,0.2,0.0
"""
SAMPLES = [
    MODEL,
    OURS,
    MANTID,
    SPICE,
    SPICE_POWDER,
    ILL,
    NIST,
    MSLICE_CUT,
    MSLICE_SLICE,
    DAVE_GROUPS,
]
ODD_WORDS = [*b'nan inf -1 0 1e308 1e-320 99999999999 1/0 [] {} null true " , ; # = ['.split()]
ODD_WORDS += [b"", b"\n", b"\0", b"\xff", b"9" * 5000, "\u00b2".encode()]


def damaged(data, rng):
    """With a few words replaced, repeated or removed, or its end cut off."""
    words = re.split(rb"([-+.\w]+)", data)
    for place in rng.integers(len(words), size=rng.integers(1, 4)):
        words[place] = rng.choice(np.array([*ODD_WORDS, *words[place::9][:8]], object))
    data = b"".join(words)
    return data[: rng.integers(len(data) + 1)] if rng.random() < 0.1 else data


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("rounds", [30, pytest.param(1000, marks=pytest.mark.slow)])
@pytest.mark.parametrize("sample", range(len(SAMPLES)))
def test_a_damaged_file_gives_a_result_or_our_own_error(tmp_path, sample, rounds):
    rng, path = np.random.default_rng(sample), tmp_path / "damaged"
    read = load_model if SAMPLES[sample] is MODEL else Spectrum.load
    path.write_text(SAMPLES[sample])
    read(path)
    refusals = 0
    for _ in range(rounds):
        path.write_bytes(damaged(SAMPLES[sample].encode(), rng))
        try:
            read(path)
        except InputError:
            refusals += 1
    assert refusals
