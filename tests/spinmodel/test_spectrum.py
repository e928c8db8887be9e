import io
import pickle
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from matplotlib.figure import Figure

from spinmodel import InputError, Lines, Problem, Spectrum, load_model
from spinmodel.measurement.caveat import Caveat
from spinmodel.measurement.lines import broaden
from spinmodel.measurement.spectrum import to_record

PROBLEM = Problem.of(
    load_model("ladder"), 4, kT=["inf", 0.1], q=["1/2,1,0", "0,1,0"], omega="-1:1:4"
)


@pytest.fixture
def spectrum():
    weight = np.random.default_rng(0).random((5, 2, 2, 3))
    return Spectrum.from_lines(PROBLEM, Lines(np.array([-0.5, 0, 0.7]), weight, finest_eta=0.01))


@pytest.mark.parametrize("suffix", [".csv", ".nc"])
@given(
    values=arrays(float, PROBLEM.shape, elements=st.floats(allow_infinity=False)),
    name=st.text(),
)
def test_files_round_trip_exactly(tmp_path_factory, suffix, values, name):
    path = tmp_path_factory.getbasetemp() / f"spectrum{suffix}"
    made = Spectrum.from_values(
        PROBLEM, values, 0.1, diagnostics={"a": [1, 2], "b": name}, warnings=[name]
    )
    made = replace(made, inputs={"name": name, "size": [4, 1, 1]}, seed=3)
    made.save(path)
    read = Spectrum.load(path)
    for grid in ("kT", "q", "omega", "values", "errors"):
        np.testing.assert_array_equal(getattr(read, grid), getattr(made, grid))
    assert to_record(read).metadata == to_record(made).metadata


def test_the_csv_has_the_documented_layout(spectrum, tmp_path):
    replace(spectrum, inputs={"name": "x,=1+1;@cmd\n=2"}).save(tmp_path / "s.csv")
    lines = (tmp_path / "s.csv").read_text().splitlines()
    table = [line for line in lines if not line.startswith("#")]
    assert lines[0] == "# spinbench spectrum format: 1"
    assert table[0] == "h,k,l,kT,omega,S,S_err"
    assert table[1].startswith("0.5,1.0,0.0,inf,-1.0,")
    assert not any(
        cell.startswith(("=", "@")) for line in lines for cell in line.replace(";", ",").split(",")
    )


def test_a_saved_spectrum_can_be_broadened_again(spectrum, tmp_path):
    spectrum.save(tmp_path / "s.nc")
    again = Spectrum.load(tmp_path / "s.nc").broaden(0.2, [0.7])
    batches = spectrum.lines.weight @ (0.2 / np.pi / (np.array([1.2, 0.7, 0]) ** 2 + 0.04))
    np.testing.assert_allclose(again.values[..., 0], batches.mean(axis=0))
    np.testing.assert_allclose(again.errors[..., 0], batches.std(axis=0, ddof=1) / np.sqrt(5))
    with pytest.raises(InputError, match="compute it again"):
        spectrum.broaden(0.001)


def test_many_lines_are_broadened_as_exactly_as_few():
    rng = np.random.default_rng(0)
    energy, weight, omega = (
        rng.normal(size=30_000),
        rng.random(30_000) ** 40,
        np.linspace(-3, 3, 1001),
    )
    direct = broaden(energy, weight, 0.02, omega[::50])
    # Two cubic interpolations on a grid of eta / 24: 2e-6 of the peak each.
    np.testing.assert_allclose(
        broaden(energy, weight, 0.02, omega)[::50], direct, atol=4e-6 * direct.max()
    )


def test_a_spectrum_is_immutable_in_any_process(spectrum):
    for copy in (spectrum, pickle.loads(pickle.dumps(spectrum))):
        with pytest.raises(ValueError, match="read-only"):
            copy.values[0, 0, 0] = 1
        with pytest.raises(TypeError, match="read-only"):
            copy.diagnostics["kappa"] = 1


def test_views(spectrum):
    assert spectrum.to_xarray().S.sel(kT=0.1).values.tolist() == spectrum.at(0.1).values[0].tolist()
    row = spectrum.to_dataframe().query("kT == 0.1 and h == 0 and omega == 1")
    assert row.S.item() == spectrum.values[1, 1, 3]
    assert len(spectrum.plot(Figure().subplots()).lines) == 4


@pytest.mark.parametrize("name", ["s.nc", "s.csv"])
def test_a_damaged_or_missing_file_is_an_input_error(spectrum, tmp_path, name):
    with pytest.raises(InputError, match="cannot read"):
        Spectrum.load(tmp_path / name)
    spectrum.save(tmp_path / name)
    (tmp_path / name).write_bytes((tmp_path / name).read_bytes()[:-60])
    with pytest.raises(InputError, match=name):
        Spectrum.load(tmp_path / name)


def test_the_legend_names_the_engine_as_plain_text(spectrum):
    ax = replace(spectrum, inputs={"engine": r"$\nonsense$"}).plot(Figure().subplots())
    ax.figure.savefig(io.BytesIO())  # mathtext would raise here
    assert ax.get_legend().get_texts()[0].get_text().startswith(r"$\nonsense$, q = (1/2, 1, 0)")


@pytest.mark.parametrize("name", ["s.csv", "s.nc"])
def test_a_warning_keeps_its_place_in_a_file(tmp_path, name):
    problem = Problem.of(load_model("ladder"), 2, kT=[1, "inf"], omega="0:1:3")
    placed = Caveat("here", kT=[np.inf], q=[[0.5, 1, 0]], divergent=True)
    warnings = [placed, "kT = 1: as older files say it", "anywhere"]
    Spectrum.from_values(problem, np.ones(problem.shape), warnings=warnings).save(tmp_path / name)
    found = pickle.loads(pickle.dumps(Spectrum.load(tmp_path / name))).warnings
    assert list(found) == warnings
    assert (found[0].q, found[0].divergent) == (((0.5, 1, 0),), True)
    assert [caveat.holds_at(1) for caveat in found] == [False, True, True]
    assert [caveat.holds_at(np.inf) for caveat in found] == [True, False, True]
