"""The examples in the docstrings, and the shape of the source tree."""

import doctest
import inspect
import sys
from pathlib import Path

import pytest

import spinbench
from spinbench.registry import BUILT_IN

ROOT = Path(__file__).parents[1]
PACKAGES = ("spinmodel", "references", "classical", "comparisons", "spinbench")
FUNCTIONS = [name for name in spinbench.__all__ if inspect.isfunction(getattr(spinbench, name))]


@pytest.mark.parametrize("name", [*FUNCTIONS, *BUILT_IN])
def test_the_example_of_a_public_function_or_engine(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    documented = getattr(spinbench, name) if name in FUNCTIONS else type(spinbench.engine(name))
    names = dict(vars(sys.modules[documented.__module__]))
    example = doctest.DocTestParser().get_doctest(inspect.getdoc(documented), names, name, None, 0)
    failed, attempted = doctest.DocTestRunner().run(example)
    assert attempted and not failed


def test_no_folder_has_more_than_twelve_modules():
    folders = [path.parent for package in PACKAGES for path in (ROOT / package).rglob("*.py")]
    assert max(map(folders.count, folders)) <= 12
