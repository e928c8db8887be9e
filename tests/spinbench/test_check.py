import json
import os
import shutil
import subprocess
import sys
from pathlib import Path
from xml.etree import ElementTree

import pytest
from faulty_engines import FAULTS
from toy_engines import calls, toy_suite

import spinbench

FORMAT_1 = Path(__file__).parents[1] / "formats" / "1"
QUICK_FAULTS = {"Brighter", "ErrorsHalved"}


def test_the_life_of_a_baseline(cli, tmp_path):
    suite = toy_suite(tmp_path)
    assert "--update" in cli(f"check {suite}", status=1).stderr
    cli(f"check {suite} --update --jobs 1")
    assert "3 unchanged" in cli(f"check {suite} --jobs 1").stdout
    assert len(calls(tmp_path)) == 6  # rerun, although the cache has them

    # The reference would now fail, but the baseline carries it.
    toy_suite(tmp_path, "shift = 0.2, fail_at = 3", reference_options="fail_at = 1")
    output = cli(f"check {suite} --html c.html --junit c.xml --jobs 1", status=1).stdout
    assert "2 worse, 1 newly failing" in output
    assert ElementTree.parse("c.xml").find("testsuite").get("failures") == "3"
    assert "kT = 1: worse, mostly at q" in ElementTree.parse("c.xml").find(".//failure").text
    assert "data:image/png" in Path("c.html").read_text(encoding="utf-8")
    with pytest.raises(AssertionError, match=r"kT = 1: worse, mostly at q = \(1/2, 1, 0\)"):
        spinbench.check(suite, jobs=1).assert_passed()
    stored = Path("toy.baseline.json").read_text()
    assert "not written" in cli(f"check {suite} --update --jobs 1", status=1).stderr
    assert Path("toy.baseline.json").read_text() == stored

    toy_suite(tmp_path, "shift = 0.05")
    assert "3 improved; FAILED" in cli(f"check {suite} --jobs 1", status=1).stdout
    assert "3 improved; passed" in cli(f"check {suite} --allow-improved --jobs 1").stdout
    assert "3 improved; wrote" in cli(f"check {suite} --update --jobs 1").stdout
    toy_suite(tmp_path, "shift = 0.05", extra="eta = 0.1")
    assert "not comparable" in cli(f"check {suite} --jobs 1", status=1).stdout


@pytest.mark.slow
def test_the_shipped_baseline_holds_with_another_seed():
    result = spinbench.check(seed=1)
    assert {finding.verdict for finding in result.findings} == {"unchanged"}


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(1, 101))
def test_an_unchanged_engine_passes_with_every_seed(seed):
    """Spin waves have no seed."""
    spinbench.check(seed=seed, engines=["gll", "gll-sc", "ll", "ll-sc"], jobs=1).assert_passed()


@pytest.mark.slow
def test_the_shipped_baseline_holds_on_a_generic_cpu(tmp_path):
    other = {"NUMBA_CPU_NAME": "generic", "NUMBA_CACHE_DIR": str(tmp_path / "numba")}
    other |= {"OPENBLAS_CORETYPE": "Nehalem"}
    subprocess.run([sys.executable, "-m", "spinbench", "check"], env=os.environ | other, check=True)


@pytest.mark.parametrize(
    "fault",
    [
        pytest.param(f.__name__, marks=() if f.__name__ in QUICK_FAULTS else pytest.mark.slow)
        for f in FAULTS
    ],
)
def test_check_catches_a_seeded_fault(fault):
    result = spinbench.check(engines=f"gll=faulty_engines:{fault}", jobs=1)
    assert {"worse", "changed"} & {finding.verdict for finding in result.findings}
    assert not result.passed


@pytest.mark.parametrize(
    ("engine", "notice"),
    [
        pytest.param("Wrapped", "has no lines", marks=pytest.mark.slow),
        ("OtherRounding", ""),
        pytest.param("OtherRandomNumbers", "does not replay", marks=pytest.mark.slow),
    ],
)
def test_a_harmless_change_passes(engine, notice):
    result = spinbench.check(engines=f"gll=faulty_engines:{engine}", jobs=1)
    result.assert_passed()
    assert [notice in text for text in result.notices] == ([True] if notice else [])


@pytest.mark.slow
def test_a_plain_function_can_stand_in():
    result = spinbench.check(engines="gll=faulty_engines:plain_function", jobs=1)
    assert result.passed and "lacks their options" in result.notices[0]


def noisy_suite(options=""):
    Path("noisy.toml").write_text(
        f"""
        model = "ladder"
        size = 2
        q = [0.5, 1, 0]
        omega = "0:2:101"
        engines = [{{ name = "toy_engines:Noisy", options = {{ {options} }} }}]
        """
    )
    return "noisy.toml"


def test_any_stochastic_plug_in_is_checked_below_its_noise():
    spinbench.check(noisy_suite(), update=True, jobs=1)
    (finding,) = spinbench.check(noisy_suite("gain = 1.003"), jobs=1).findings
    assert (finding.verdict, finding.tier) == ("changed", "moments")
    assert "weight +0.30%" in finding.detail
    for chaos in range(10):
        spinbench.check(noisy_suite(f"chaos = {chaos}"), jobs=1).assert_passed()


def test_a_format_1_baseline_keeps_its_rule_until_it_is_updated(cli):
    shutil.copytree(FORMAT_1, ".", dirs_exist_ok=True)
    assert "note: the baseline is in format 1" in cli("check suite.toml --jobs 1").stdout
    cli("check suite.toml --update --jobs 1")
    assert json.loads(Path("suite.baseline.json").read_text())["spinbench_baseline"] == 3
    assert "note" not in cli("check suite.toml --jobs 1").stdout


def test_a_baseline_of_the_preset_outlives_the_presets_growth():
    result = spinbench.check(baseline=FORMAT_1 / "regression.baseline.json", engines="glswt")
    assert result.passed and "newer than this baseline" in result.notices[1]


def test_an_engine_is_found_by_entry_point(tmp_path, monkeypatch):
    (info := tmp_path / "plug-1.0.dist-info").mkdir()
    (info / "METADATA").write_text("Name: plug\nVersion: 1.0\n")
    (info / "entry_points.txt").write_text(
        "[spinbench.engines]\ntoy = toy_engines:Toy\nbroken = absent:X\n"
    )
    monkeypatch.syspath_prepend(tmp_path)
    assert spinbench.spectrum("ladder", engine="toy", size=2).engine == "toy"
    assert "cannot load" in spinbench.available()["engines"]["broken"]
