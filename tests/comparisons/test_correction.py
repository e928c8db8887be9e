"""The corrected values, for fits whose bias is a known function."""

import numpy as np
import pytest
from synthetic import one_line

from comparisons.fitting.correction import Repeated, correct
from comparisons.fitting.parameters import Estimate, ParameterFit
from comparisons.fitting.trials import Unknowns


def corrected(g, fitted, error, passes=12, **doubts):
    estimates = {name: Estimate(x, error) for name, x in fitted.items()}
    fit = ParameterFit("spectrum", estimates, 0.0, True, (), one_line())

    def repeat(true):
        return Repeated({n: Estimate(x, 0) for n, x in zip(true, g(**true), strict=True)}, **doubts)

    return correct(fit, Unknowns(fitted), repeat, passes, measures_G=True)


def test_a_parameter_that_hardly_follows_the_truth_gets_a_large_error():
    G = np.array([[1.4, 0.02], [-0.09, -0.005]])
    fitted = dict(zip("JD", G @ [1, -0.05], strict=True))
    found = corrected(lambda J, D: G @ [J, D], fitted, 1e-4)
    assert found.stands_still and found.corrected == pytest.approx([1, -0.05], abs=1e-6)
    # The last step, at most a fifth of an error, is added in quadrature.
    assert found.errors[1] == pytest.approx(1e-4 * np.linalg.norm(np.linalg.inv(G)[1]), rel=0.03)


@pytest.mark.parametrize("passes", [2, 3, 12])
def test_the_error_holds_what_is_left(passes):
    found = corrected(lambda J: [J + 0.5 * J**3], {"J": 1.5}, 1e-6, passes)
    assert found.stands_still == (passes == 12)
    assert abs(found.corrected[0] - 1) < found.errors[0] < (1e-3 if passes == 12 else 0.3)


def test_and_the_doubt_of_the_reference():
    found = corrected(lambda J: [1.2 * J], {"J": 2.4}, 1e-6, doubt=0.05)
    assert found.bias()["J"].corrected == Estimate(pytest.approx(2), pytest.approx(0.1, rel=1e-4))
