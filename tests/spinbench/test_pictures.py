"""`plot`, `compare --html`, and what a notebook shows."""

from pathlib import Path

import numpy as np
import pytest

import spinbench

PNG = b"\x89PNG"


@pytest.fixture
def spectra():
    problem = {"size": 4, "kT": [0.3, 1], "q": [[h / 4, 1, 0] for h in range(4)]}
    made = [spinbench.spectrum("ladder", engine=name, **problem) for name in ("ed", "glswt")]
    for spectrum in made:
        spectrum.save(f"{spectrum.engine}.nc")
    return made


@pytest.mark.parametrize(("suffix", "start"), [("png", PNG), ("svg", b"<?xml"), ("PDF", b"%PDF")])
def test_each_format(cli, spectra, suffix, start):
    cli(f"plot ed.nc glswt.nc -o both.{suffix}")
    assert Path(f"both.{suffix}").read_bytes().startswith(start)


def test_the_maps_hold_the_spectra_on_one_scale(spectra):
    maps = {ax.get_title(): ax.images for ax in spinbench.plot(spectra).axes}
    exact, waves = maps["ed, kT = 1"][0], maps["glswt, kT = 1"][0]
    np.testing.assert_allclose(waves.get_array().T, spectra[1].values[1])
    assert exact.get_clim() == waves.get_clim()


def test_a_format_that_is_not_known(cli, spectra):
    assert ".svg" in cli("plot ed.nc -o ed.doc", status=2).stderr
    assert not Path("ed.doc").exists()


def test_the_page_of_a_comparison(cli, spectra):
    cli("compare glswt.nc ed.nc --html page.html")
    page = Path("page.html").read_text(encoding="utf-8")
    assert f"l1 = {spinbench.compare(*spectra[::-1]).l1:.3g}" in page
    assert "glswt against ed" in page and "data:image/png" in page


def test_a_notebook_shows_figures_and_tables(spectra):
    exact, waves = spectra
    assert exact._repr_png_().startswith(PNG)
    comparison = spinbench.compare(waves, exact)
    assert f"<td>{comparison.by_temperature.l1[0]:.4g}</td>" in comparison._repr_html_()
    fit = spinbench.fit(waves, model="ladder", free=["Jp"], engine="glswt", reference=None)
    assert f"<td>{fit.parameters['Jp']}</td>" in fit._repr_html_()
