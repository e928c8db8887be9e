"""The manual is followed as a reader would follow it. docs/tools/manual.py says how."""

import re
import sys
from pathlib import Path

import manual
import matplotlib as mpl
import pytest
import scores
from manual import PAGES, ROOT, TUTORIALS

REFERENCE_PAGES = [page for page in PAGES if page not in TUTORIALS and manual.has_examples(page)]


def named(page):
    return str(page.relative_to(ROOT))


def assert_quoted_truly(quotations):
    for each in quotations:
        assert each.holds, f"The page quotes\n\n{each.quoted}\nbut the output is\n\n{each.real}"


@pytest.mark.parametrize("page", REFERENCE_PAGES, ids=named)
def test_the_examples_run(cli, page, monkeypatch):
    def in_this_process(command):
        result = cli(command.removeprefix("spinbench "))
        assert "warning" not in result.stderr
        return result.stdout

    mpl.use("agg")
    monkeypatch.setattr(sys, "path", list(sys.path))
    assert_quoted_truly(manual.follow(page, in_this_process))


@pytest.mark.slow
@pytest.mark.parametrize("page", TUTORIALS, ids=named)
def test_a_tutorial_can_be_followed(page):
    assert_quoted_truly(manual.follow(page))
    made = manual.pictures(page).values()
    assert made and all(Path(picture).exists() for picture in made)


@pytest.mark.parametrize(
    ("quoted", "is_true"),
    [
        ("...\nl1 = 0.31 (poor)\n", True),
        ("...\nl1 = 0.36 (poor)\n", False),
        ("...\nl1 = -0.3 (poor)\n", False),
        ("...\nl1 = 0.3 (good)\n", False),
        ("l1 = 0.3 (poor)\n", False),
        ("wrote 2 files\n", False),
    ],
)
def test_a_false_quotation_is_noticed(quoted, is_true):
    page = Path("page.md")
    page.write_text(f"```console\n$ anything\n{quoted}```\n")
    quotations = manual.follow(page, lambda command: "wrote 2 files\nl1 = 0.3 (poor)\n")
    if is_true:
        assert_quoted_truly(quotations)
    else:
        with pytest.raises(AssertionError, match="The page quotes"):
            assert_quoted_truly(quotations)


def test_the_readme_has_the_scores_of_the_reports():
    text = scores.README.read_text(encoding="utf-8")
    assert text.count(", from reports/ -->") == 3
    assert text == scores.with_current_scores(text), "run `make scores`"
    falsified = text.replace("| `gll` | ", "| `gll` | 1")
    assert falsified != text == scores.with_current_scores(falsified)


@pytest.mark.parametrize("page", PAGES, ids=named)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(
        r'\]\((?!https?:)([^)# ]*)#?([^) ]*)(?: ".*")?\)', page.read_text(encoding="utf-8")
    ):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.+)", path.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [
                re.sub(r"[^\w -]", "", text.lower()).replace(" ", "-") for text in headings
            ]
