"""The README's results, read from reports/. Each stands between two comments that name it."""

import re
from collections import Counter

import pandas as pd
from manual import ROOT

import spinbench

README = ROOT / "README.md"
_SECTION = re.compile(r"(<!-- (\w+), from reports/ -->\n\n).*?(\n\n<!-- end -->)", re.DOTALL)
_TEMPERATURES = [0.1, 0.3, 0.5, 1, 2, 25]
_RECIPES = ["gll", "gll-sc", "gll-matched", "ll"]
_METHODS = ["lswt", "glswt", "ll-sc", "gll-sc"]
_KELVIN = {"K": 1, "meV": 11.604518}


def with_current_scores(text: str) -> str:
    sections = {"ladder": ladder, "claims": claims, "materials": materials}
    return _SECTION.sub(lambda old: old[1] + sections[old[2]]() + old[3], text)


def ladder() -> str:
    metrics = _table("paper", "metrics").query("study == 'Finite temperature'")
    rows = [["J′/J", "Engine", f"kT/J = {_TEMPERATURES[0]}", *map(str, _TEMPERATURES[1:])]]
    for Jp, at_coupling in metrics.groupby("Jp"):
        for engine in _RECIPES:
            scores = at_coupling[at_coupling.engine == engine].set_index("kT")
            if len(scores):
                cells = [_score(row) for _, row in scores.loc[_TEMPERATURES].iterrows()]
                rows.append([f"{Jp:g}", f"`{engine}`", *cells])
    return _markdown(rows)


def claims() -> str:
    verdicts = Counter(_table("paper", "claims").drop_duplicates("claim").verdict)
    counts = ", ".join(f"{count} {verdict}" for verdict, count in verdicts.most_common())
    return (
        f"The [report on the paper](reports/paper/index.html) tests {verdicts.total()} of its "
        f"claims: {counts}."
    )


def materials() -> str:
    rows = [["Material", "T", *(f"`{engine}`" for engine in _METHODS)]]
    for (name, kT), found in _table("atlas", "verdict").groupby(["material", "kT"], sort=False):
        verdicts = dict(zip(found.engine, found.verdict, strict=True))
        cells = [verdicts.get(engine, "").replace("trusted", "**trusted**") for engine in _METHODS]
        rows.append([name, f"{kT * _KELVIN[found.energy_unit.iloc[0]]:.3g} K", *cells])
    return _markdown(rows)


def _table(report: str, name: str) -> pd.DataFrame:
    return spinbench.load_report(ROOT / "reports" / report).tables[name]


def _score(row: pd.Series) -> str:
    return f"**{row.score:.3f}**" if row.verdict == "trusted" else f"{row.score:.3f}"


def _markdown(rows: list[list[str]]) -> str:
    header, *body = (f"| {' | '.join(row)} |" for row in rows)
    return "\n".join([header, "|---" * len(rows[0]) + "|", *body])


if __name__ == "__main__":
    README.write_text(with_current_scores(README.read_text(encoding="utf-8")), encoding="utf-8")
