"""Renew the pictures and the quoted output of some pages: python refresh.py [PAGE ...]

Each is followed in an empty folder, with the spinbench of this Python. By default they are the
tutorials. The words of a quotation are the author's choice, so one whose words no longer come out
stops the run, and shows what does.
"""

import shutil
import sys
import tempfile
from contextlib import chdir
from pathlib import Path

from manual import TUTORIALS, follow, pictures


def refresh(page: Path) -> None:
    text = page.read_text(encoding="utf-8")
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        quotations = list(follow(page))
        for shown, made in pictures(page).items():
            shutil.copyfile(made, shown)
    for each in reversed(quotations):
        text = text[: each.start] + each.real + text[each.start + len(each.quoted) :]
    page.write_text(text, encoding="utf-8")


if __name__ == "__main__":
    for page in [Path(name).resolve() for name in sys.argv[1:]] or TUTORIALS:
        refresh(page)
