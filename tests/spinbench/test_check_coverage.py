"""`check` covers all that a suite reports, and names what it leaves out."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from toy_engines import Toy, toy_suite

import spinbench
from spinbench.suites.plan import load_suite
from spinmodel import Engine, InputError, Lines, Options, Spectrum

GRID = {"size": 2, "kT": [1, 2], "q": [0.5, 1, 0], "omega": "-3:3:61", "eta": 0.2}
HEAD = 'model = "ladder"\nsize = 2\nq = [0.5, 1, 0]\nomega = "-3:3:61"\neta = 0.2\n'


def suite(text, name="s.toml"):
    Path(name).write_text(HEAD + text)
    return name


def edit(name, old, new):
    assert old in Path(name).read_text()
    Path(name).write_text(Path(name).read_text().replace(old, new))


def check(name="s.toml", **keywords):
    return spinbench.check(name, jobs=1, **keywords)


def failures(result):
    return [f"{f.name}: {f.verdict}: {f.detail}" for f in result.findings if not f.passed]


def as_format_2(baseline, keep):
    """What the release before stored: the references and the entries to `keep`, with no keys."""
    data = json.loads(Path(baseline).read_text())
    newer = ("keys", "procedure", "estimates", "is_file", "moments")
    entries = [
        {name: value for name, value in entry.items() if name not in newer} | {"format": 2}
        for entry in data["entries"]
        if entry["is_reference"] or keep(entry)
    ]
    Path(baseline).write_text(json.dumps({"spinbench_baseline": 2, "entries": entries}))


@pytest.fixture
def mine():
    """A spectrum in mine.csv, in a suite that lists nothing else."""
    spectrum = replace(spinbench.spectrum("ladder", engine="ed", **GRID), lines=None)
    spectrum.save("mine.csv")
    suite('kT = [1, 2]\nreference = "ed"\nengines = [{ file = "mine.csv" }]\n')
    return spectrum


def with_noise(spectrum, seed, factor=1):
    errors = 0.1 * spectrum.values
    values = spectrum.values + errors * np.random.default_rng(seed).normal(size=errors.shape)
    return replace(spectrum, values=factor * values, errors=errors)


def test_a_file_is_checked(cli, mine):
    assert "1 stored; wrote" in cli("check s.toml --update --jobs 1").stdout
    assert "2 unchanged; passed" in cli("check s.toml --jobs 1").stdout
    replace(mine, values=10 * mine.values).save("mine.csv")
    assert "2 worse; FAILED" in cli("check s.toml --engine mine --jobs 1", status=1).stdout
    assert "replace an input" in cli("check s.toml --html mine.csv", status=2).stderr


def test_a_files_grid_and_masks_are_checked(mine):
    masked = np.where(mine.omega > 2, np.nan, mine.values)
    replace(mine, values=masked).save("mine.csv")
    check(update=True)
    assert check().passed
    changes = {
        "mostly at": {"values": 1.01 * masked},
        "masked": {"values": mine.values},
        "`omega`": {"values": masked, "omega": mine.omega + 0.1},
        "`eta`": {"values": masked, "eta": 0.3},
    }
    for words, change in changes.items():
        replace(mine, **change).save("mine.csv")
        assert words in failures(check())[0]


def test_a_noisy_file_may_be_drawn_again_but_not_edited(mine):
    first = with_noise(mine, 0)
    first.save("mine.csv")
    check(update=True)
    with_noise(mine, 1).save("mine.csv")
    assert {(f.verdict, f.tier) for f in check().findings} == {("unchanged", "statistical")}
    with_noise(mine, 0, factor=1.01).save("mine.csv")
    assert len(failures(check())) == 2
    replace(first, values=first.values * np.where(mine.omega > 0.5, 1.05, 1)).save("mine.csv")
    assert len(failures(check())) == 2


def test_a_table_that_states_no_temperature_is_checked():
    rows = [f"0.5,1,0,{w:.1f},{1 / (1 + w * w)}" for w in np.linspace(-3, 3, 61)]
    Path("mine.csv").write_text("\n".join(["h,k,l,omega,S", *rows]))
    suite('kT = 1\nengines = [{ file = "mine.csv" }]\n')
    check(update=True)
    assert [(f.kT, f.verdict) for f in check().findings] == [(1, "unchanged")]
    edit("mine.csv", ",1.0\n", ",2.0\n")
    assert not check().passed


def test_a_file_that_lacks_a_temperature_fails(cli, mine):
    check(update=True)
    mine.at(1).save("mine.csv")
    (failure,) = failures(check())
    assert "kT = 2: newly failing: the file has no kT = 2" in failure
    assert "no kT = 2" in cli("check s.toml --update", status=1).stderr
    (failure,) = spinbench.run("s.toml", "report", jobs=1).failures
    assert "mine: the file has no kT = 2" in failure
    edit("s.toml", '"mine.csv"', '"mine.csv", may_decline = true')
    assert check(update=True).passed and check().passed


def test_one_file_cannot_stand_for_two_couplings(mine):
    grid = "kT = [1, 2]\nparameters = { Jp = [0.1, 0.3] }\n"
    for role in ("engines", "reference"):
        with pytest.raises(InputError, match=r"mine.csv is listed for 2 values of Jp.*where"):
            load_suite(suite(grid + role + ' = [{ file = "mine.csv" }]'))
    load_suite(suite(grid + 'engines = [{ file = "mine.csv", where = { Jp = 0.3 } }]'))
    replace(mine, inputs={}).save("measured.csv")
    load_suite(suite(grid + 'reference = { file = "measured.csv" }'))


def test_a_reference_in_a_file_cannot_change_unseen(mine):
    suite('kT = [1, 2]\nreference = { file = "mine.csv" }\nengines = ["toy_engines:Toy"]\n')
    check(update=True)
    assert check().passed
    replace(mine, values=2 * mine.values).save("mine.csv")
    assert "not comparable: `reference` differs" in failures(check())[0]


class Estimated(spinbench.engine("ed")):
    """Like a series, it repeats itself and yet has errors."""

    name, gain = "estimated", 1.0

    def compute(self, problem, options, context):
        exact = super().compute(problem, options, context)
        return replace(exact, values=self.gain * exact.values, errors=0.05 * exact.values)


def test_a_quantum_engine_is_checked_sharply_and_afresh(monkeypatch):
    suite(f'kT = 1\nreference = "ed"\nengines = ["{__name__}:Estimated"]\n')
    check(update=True)
    assert check().passed
    monkeypatch.setattr(Estimated, "gain", 1.01)
    assert [(f.verdict, f.tier) for f in check().findings] == [("changed", "exact")]


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("eta = 0.2", "eta = 0.3", "`eta` was 0.2 and is 0.3"),
        ("Jp = 0.3", "Jp = 0.4", "`parameters.Jp` was 0.3 and is 0.4"),
        ("size = 2", "size = 4", "`size` was 2"),
        ("kT = 1", "kT = [1, 2]", "`kT` was 1 and is [1, 2]"),
        ("kT = 1", "kT = 1\nopen = true", "`open` was false and is true"),
        ("-3:3:61", "-3:3:31", "`omega` was -3:3:61 and is -3:3:31"),
        ('"ed"', '"toy_engines:ToyReference"', "`reference` was ed and is toy-reference"),
    ],
)
def test_what_is_not_comparable_names_its_key(old, new, words):
    suite('kT = 1\nparameters = { Jp = 0.3 }\nreference = "ed"\nengines = ["toy_engines:Toy"]\n')
    check(update=True)
    edit("s.toml", old, new)
    assert "not comparable" in (first := failures(check())[0]) and words in first


def test_a_parameter_of_the_models_own_file_is_named():
    text = 'parameters = { J = 1 }\nsites = [{ name = "a", position = [0, 0, 0], spin = 0.5 }]\n'
    Path("m.toml").write_text(
        text + 'bonds = [{ sites = ["a", "a"], offset = [1, 0, 0], J = "J" }]'
    )
    edit(suite('engines = ["toy_engines:Toy"]'), "ladder", "m.toml")
    check(update=True)
    edit("m.toml", "J = 1", "J = 2")
    assert "`parameters.J` was 1 and is 2" in failures(check())[0]


def test_an_engine_that_raises_is_not_to_be_accepted(cli, tmp_path):
    check(toy_suite(tmp_path), update=True)
    for extra in ("", "eta = 0.1"):  # whether or not the rest is comparable
        toy_suite(tmp_path, "shift = 0.1, fail_at = 2", extra=extra)
        output = cli("check toy.toml --jobs 1", status=1).stdout
        assert "newly failing" in output and "a fault" in output and "--update" not in output


def test_an_engine_that_declined_may_not_break():
    text = 'kT = 1\nengines = [{ name = "toy_engines:Toy", may_decline = true, options = { %s } }]'
    check(suite(text % "refuse_at = 1"), update=True)
    assert check().passed
    assert "newly failing" in failures(check(suite(text % "fail_at = 1")))[0]


class WithScale(Options):
    T_sc: float = 1


class Scaled(Engine):
    """A dimer's line at kT `warmer` / T_sc."""

    name, options, warmer = "scaled", WithScale, 1.5

    def compute(self, problem, options, context):
        singlet = 1 / (1 + 3 * np.exp(-options.T_sc / (self.warmer * problem.kT)))
        weight = singlet[:, None, None] * np.ones((1, 1, len(problem.q), 1))
        return Spectrum.from_lines(problem, Lines(np.ones(1), weight))


class Unscaled(Scaled):
    name, warmer = "unscaled", 1


def calibrated_suite():
    return suite(
        "kT = { start = 0.1, stop = 10, points = 9, log = true }\n"
        f'reference = "{__name__}:Unscaled"\nT_sc_fit = {{ window = [0.5, 3] }}\n'
        f'engines = [{{ name = "{__name__}:Scaled", options = {{ T_sc = "fit" }} }}]\n'
    )


@pytest.mark.filterwarnings("ignore:T_sc = .* is at the limit")  # `printed` needs two q
def test_the_fit_of_T_sc_is_checked(monkeypatch):
    _, stored = check(calibrated_suite(), update=True).findings
    assert float(stored.detail.split()[2].rstrip(";")) == pytest.approx(1.5, rel=0.02)  # a spline
    assert check().passed
    with monkeypatch.context() as patch:
        patch.setattr(Scaled, "warmer", 1.51)
        assert "fit of T_sc: changed: T_sc went from" in failures(check())[-1]
    for new, key in (("[0.5, 2]", "window"), ('[0.5, 3], objective = "printed"', "objective")):
        edit(calibrated_suite(), "[0.5, 3]", new)
        spectra, fit = failures(check())
        assert all(f"not comparable: `T_sc_fit.{key}` was" in text for text in (spectra, fit))


class Stiffer(Toy):
    def compute(self, problem, options, context):
        lines = super().compute(problem, options, context).lines
        return Spectrum.from_lines(problem, replace(lines, energy=1.01 * lines.energy))


ONLY_FITS = """
reference = "toy_engines:ToyReference"
fit = { start = { Jp = 0.2 }, kT = 0, engine = "toy_engines:Toy" }
"""


@pytest.mark.slow
def test_a_study_that_only_fits_is_checked():
    check(suite(ONLY_FITS), update=True)
    assert repr(check()) == "Check(2 unchanged)"
    spectrum, fit = failures(check(engines=f"toy={__name__}:Stiffer"))
    assert "as the fit's engine" in spectrum and "changed: Jp (spectrum) went from 0.3 to" in fit
    edit("s.toml", "Jp = 0.2", "Jp = 0.25")
    assert "not comparable: `fit.start` was" in failures(check())[0]


class Shadowed(spinbench.engine("glswt")):
    """With a faint line far beyond the range of omega."""

    def compute(self, problem, options, context):
        lines = super().compute(problem, options, context).lines
        energy = np.concatenate([lines.energy, 100 + 0 * lines.energy], axis=-1)
        weight = np.concatenate([lines.weight, 1e-4 * lines.weight], axis=-1)
        return Spectrum.from_lines(problem, Lines(energy, weight))


def test_a_study_scored_by_moments_sees_lines_beyond_its_energies():
    spinbench.moments("ladder", engine="ed", size=2, q=[0.5, 1, 0], output="exact.csv")
    check(suite('reference = { file = "exact.csv" }\nengines = ["glswt"]'), update=True)
    assert check().passed
    (failure,) = failures(check(engines=f"glswt={__name__}:Shadowed"))
    assert "worse: the moment `first`" in failure


def test_an_older_baseline_passes_and_names_what_it_lacks(mine):
    engines = '"toy_engines:Toy", { name = "ed", label = "exact" }, { file = "mine.csv" }'
    suite(f"kT = [0, 1]\nengines = [{engines}]\n{ONLY_FITS}")
    spinbench.spectrum("ladder", engine="ed", **GRID | {"kT": [0, 1]}).save("mine.csv")
    baseline = check(update=True).baseline
    as_format_2(baseline, lambda entry: entry["label"] == "toy" and "fit" not in entry["case"])
    result = check()
    assert repr(result) == "Check(2 unchanged)"
    (notice,) = result.notices
    assert all(words in notice for words in ("exact, ", "mine, ", "fit of parameters"))
    edit("s.toml", "eta = 0.2", "eta = 0.3")
    assert "`eta` differs" in failures(check())[0]


def test_a_study_with_a_reference_alone_is_named():
    studies = '[[studies]]\nname = "a"\nengines = ["toy_engines:Toy"]\n[[studies]]\nname = "b"\n'
    (notice,) = check(suite('reference = "ed"\n' + studies), update=True).notices
    assert notice.endswith("a reference alone: b")
