import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from spinmodel import InputError, SpinbenchWarning
from spinmodel.files.text import parse_energy, parse_number, read_text


@given(st.floats(allow_nan=False))
def test_a_number_reads_back_however_it_is_spelt(x):
    text = repr(x)
    for spelling in (text, text.replace(".", ","), text.replace("e", "D"), text.replace("-", "−")):
        assert parse_number(f" {spelling}\u00a0") == x


@given(st.integers(-99, 99), st.integers(1, 99))
def test_fractions(top, bottom):
    assert parse_number(f"{top}/{bottom}") == top / bottom


@pytest.mark.parametrize(
    "text", ["", "1/0", "1/2/3", "1,2,3", "1.000,5", "1_000", "J", "2**3", True, None]
)
def test_what_is_not_a_number_is_refused(text):
    with pytest.raises(InputError, match="expected a number"):
        parse_number(text)


def test_energies_convert_between_kelvin_and_mev():
    assert parse_energy("11.604518 K", "meV") == pytest.approx(1, rel=1e-7)  # CODATA's digits
    assert parse_energy("1 meV", "K") == pytest.approx(11.604518, rel=1e-7)
    assert parse_energy("0,4meV", "meV") == 0.4
    assert parse_energy("inf", None) == math.inf
    with pytest.raises(InputError, match="energy_unit"):
        parse_energy("4.2 K", None)


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"]
)
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_encodings_and_newlines(tmp_path, encoding, newline):
    (tmp_path / "f").write_bytes(f"name = 'Néel'{newline}J = 1".encode(encoding))
    assert read_text(tmp_path / "f") == "name = 'Néel'\nJ = 1"


def test_a_code_page_is_read_with_a_warning(tmp_path):
    (tmp_path / "f").write_bytes("Néel".encode("cp1252"))
    with pytest.warns(SpinbenchWarning, match="Windows-1252"):
        assert read_text(tmp_path / "f") == "Néel"
