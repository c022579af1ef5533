"""Reading linear terms from an expression."""

import numpy as np
import pytest

from sdspec.model.graph.algebra import NotSeparable, design_matrix, linear_terms
from sdspec.model.graph.evaluation import evaluate
from sdspec.model.graph.expressions import Constant, Variable, apply, take

SLOPE, SIGMA, LEVELS = Variable("b", None, "focal"), Variable("s", None, "nuisance", 0), Variable("u", 2, "nuisance")
X, GROUP = np.array([1.0, 2.0, 4.0]), np.array([0, 1, 1])
(EFFECT,) = take([LEVELS], GROUP)


def test_the_design_matrix_holds_each_elements_slope():
    terms = linear_terms(3 + SIGMA * (SLOPE * Constant(X) - EFFECT) + SLOPE / 2, [SLOPE, LEVELS])
    design = design_matrix(
        terms, [SLOPE, LEVELS], 3, lambda term: evaluate(term.expression(), {"s": np.full((1, 1), 2.0)})
    )
    np.testing.assert_allclose(design, np.column_stack([2 * X + 0.5, -2 * np.eye(2)[GROUP]]))
    assert [term.variable for term in terms].count(None) == 1


@pytest.mark.parametrize("curved", [SLOPE**2, SLOPE * EFFECT, apply("exp", SLOPE), 1 / SLOPE])
def test_a_term_that_is_not_linear_is_refused_or_skipped(curved):
    with pytest.raises(NotSeparable):
        linear_terms(EFFECT + curved, [SLOPE, LEVELS])
    assert [term.variable for term in linear_terms(EFFECT + curved, [SLOPE, LEVELS], skip_others=True)] == [LEVELS]
