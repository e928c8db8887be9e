import subprocess
import sys

import pytest
from synthetic import one_line


@pytest.mark.skipif(sys.platform != "linux", reason="the guard forks")
def test_damage_on_which_the_library_would_loop_is_refused(tmp_path):
    """The first entry of the heap of texts is made free space of size zero, which is never left.
    It is read in another process, so that a hang fails this test and does not stop the others."""
    path = tmp_path / "a.nc"
    one_line().save(path)
    contents = bytearray(path.read_bytes())
    entry = contents.index(b"GCOL") + 16
    contents[entry : entry + 16] = bytes(16)
    path.write_bytes(contents)
    load = f"import spinmodel; spinmodel.Spectrum.load({str(path)!r})"
    result = subprocess.run(
        [sys.executable, "-c", load], capture_output=True, text=True, timeout=90
    )
    assert "InputError: cannot read" in result.stderr and "damaged" in result.stderr
