"""The numbers of a model file, which may be parameters or their products."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from spinmodel.arrays import Floats
from spinmodel.errors import InputError
from spinmodel.files.schema import match_name
from spinmodel.files.text import parse_finite
from spinmodel.model_files.keys import PARAMETER_NAME


def resolve(terms: Any, parameters: Mapping[str, float]) -> Floats:
    """Numbers for nested terms, each a number or a signed product such as `"-0.5*J"`."""
    if isinstance(terms, list):
        return np.array([resolve(term, parameters) for term in terms])
    if not isinstance(terms, str):
        return np.array(float(terms))
    value = -1.0 if terms.startswith("-") else 1.0
    for factor in map(str.strip, (terms[1:] if terms[:1] in "+-" else terms).split("*")):
        if PARAMETER_NAME.fullmatch(factor):
            value *= parameters[match_name("parameter", factor, parameters)]
            continue
        try:
            value *= parse_finite(factor)
        except InputError:
            raise InputError(
                f'expected a number, a parameter or a product such as "-2*J", got {terms!r}'
            ) from None
    return np.array(parse_finite(value))


def as_matrix(value: Floats) -> Floats:
    """A 3x3 matrix from itself, its diagonal or one number."""
    return value if value.ndim == 2 else value * np.eye(3)
