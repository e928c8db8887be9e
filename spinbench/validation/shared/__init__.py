"""Checks of what all engines share: crystals, symmetries, spin operators and the instrument."""

from collections.abc import Iterator

from spinbench.validation.shared.crystals import crystal_facts
from spinbench.validation.shared.fact import Fact
from spinbench.validation.shared.in_a_field import field_facts
from spinbench.validation.shared.instrument import instrument_facts
from spinbench.validation.shared.operators import operator_facts
from spinbench.validation.shared.shells import shell_facts
from spinbench.validation.shared.spin_waves import spin_wave_facts
from spinbench.validation.shared.symmetries import symmetry_facts
from spinbench.validation.shared.tilted import tilted_facts
from spinbench.validation.shared.written import written_facts


def shared_facts() -> Iterator[Fact]:
    yield from crystal_facts()
    yield from written_facts()
    yield from shell_facts()
    yield from tilted_facts()
    yield from operator_facts()
    yield from symmetry_facts()
    yield from instrument_facts()
    yield from field_facts()
    yield from spin_wave_facts()
