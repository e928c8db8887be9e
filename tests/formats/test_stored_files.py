"""Files as each release wrote them, a folder per format version. Never edit or regenerate them.

Spectra have a format 2, and baselines 2 and 3. Each folder holds their model and suite too.
Folder 3 also has the formats that began with it: moments, report.json, and a program's files.
"""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import spinbench
from spinmodel.magnet import Magnet
from spinmodel.moments.files import load_result

HERE = Path(__file__).parent


def named(path):
    return str(path.relative_to(HERE))


@pytest.mark.parametrize("path", sorted(HERE.glob("*/spectrum.*")), ids=named)
def test_a_stored_spectrum_opens_whole(path, monkeypatch):
    """In the stored powders the field turns with the grain, so it must do so here too."""
    monkeypatch.setattr(Magnet, "is_on", False)
    stored = spinbench.Spectrum.load(path)
    assert stored.model.physics() == spinbench.load_model(path.with_name("model.toml")).physics()
    assert (stored.energy_unit, stored.diagnostics["cell"]) == ("meV", "1,1,1")
    grid = {key: getattr(stored, key) for key in ("kT", "q", "omega", "eta", "fwhm", "component")}
    if stored.powder:
        grid |= {"q": None, "powder": stored.q[:, 0], "directions": stored.inputs["directions"]}
    again = spinbench.spectrum(stored.model, engine=stored.engine, jobs=1, cache=False, **grid)
    np.testing.assert_allclose(stored.values, again.values, rtol=1e-8)  # the minimiser's rounding


def test_a_baseline_of_a_preset_outlives_its_space_group():
    findings = spinbench.check(HERE / "1/ba3mn2o8.toml", jobs=1).findings
    assert [finding.verdict for finding in findings] == ["unchanged"]


@pytest.mark.parametrize("path", sorted(HERE.glob("*/suite.toml")), ids=named)
def test_a_stored_suite_still_matches_its_baseline(path):
    findings = spinbench.check(path, jobs=1).findings
    assert len(findings) >= 2 and {finding.verdict for finding in findings} == {"unchanged"}
    assert all(finding.l1_after < 1 for finding in findings if finding.engine == "waves")


def test_a_baseline_of_a_periodic_model_does_not_depend_on_the_cells_of_its_sites():
    assert any(any(site.moved_by) for site in spinbench.load_model("langasite").sites)
    findings = spinbench.check(HERE / "2/langasite.toml", jobs=1).findings
    assert [finding.verdict for finding in findings] == ["unchanged"]


def test_a_stored_table_of_moments_opens_whole():
    stored = load_result(HERE / "3/moments.csv")
    assert (stored.component, stored.energy_unit) == ("xx", "meV")
    assert (stored.nu, stored.tau) == ((1,), (0.25,))
    asked = {key: getattr(stored, key) for key in ("kT", "q", "component", "nu", "tau")}
    again = spinbench.moments(HERE / "3/model.toml", engine="ed", size=3, jobs=1, **asked)
    pd.testing.assert_frame_equal(stored.to_dataframe(), again, rtol=1e-8)  # LAPACK's rounding


def test_a_stored_spectrum_keeps_its_tilted_cluster():
    stored = spinbench.Spectrum.load(HERE / "3/tilted.csv")
    grid = {key: getattr(stored, key) for key in ("kT", "q", "omega", "eta")}
    again = spinbench.spectrum(stored.model, engine="ed", size=stored.inputs["size"], **grid)
    np.testing.assert_allclose(stored.values, again.values, rtol=1e-8)


def test_a_stored_program_gets_the_problem_that_it_knows_and_is_understood():
    folder = HERE / "3/program"
    grid = {"kT": [0, 0.5], "q": [[0, 0, 0], [0.25, 0, 0]], "omega": "2:5:4", "eta": 0.5}
    found, waves = (
        spinbench.spectrum(folder / "model.toml", engine=engine, size=4, component="xx", **grid)
        for engine in (str(folder / "engine.toml"), "lswt")
    )
    assert found.engine == "stored"
    np.testing.assert_allclose(found.values, waves.values, rtol=1e-8)  # the minimiser's rounding


def test_a_stored_report_opens_whole():
    report = spinbench.load_report(HERE / "3/report")
    assert report.date.startswith("2026-12-24") and report.versions["spinbench"] == "0.1.0"
    assert "generalized spin waves (glswt) are right" in report.advice
    assert set(report.tables) == {"metrics", "metrics_by_q", "trust", "diagnostics", "verdict"}
    assert report.tables["verdict"].verdict.tolist() == ["fails", "fails", "trusted", "trusted"]
    assert report.agreement().shape == (3, 1)
    maps = report.figures["the-exact-spectrum-maps-size-1-kt-0.2"]
    assert len(maps.axes) > 4  # drawn from the spectra, where a stored image would have one


def test_a_stored_report_is_still_ours_to_repeat_and_to_replace(tmp_path):
    folder = shutil.copytree(HERE / "3", tmp_path / "3") / "report"
    for suite in ("suite.toml", "inputs/suite.toml"):
        assert set(spinbench.plan(folder / suite).engine) >= {"ed", "glswt"}
    waves = {"model": "ladder", "size": 2, "reference": "ed", "engines": ["glswt"]}
    spinbench.run(waves, folder, jobs=1)
    assert not (folder / "verdict.csv").exists()
