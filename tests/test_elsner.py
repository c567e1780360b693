import re

import numpy as np
import pytest
import thesis
from hypothesis import given
from hypothesis import strategies as st
from queue_chains import ODD
from scipy import sparse

import queuewatch as qw
from queuewatch.reference import quasi as reference


@st.composite
def irreducible(draw):
    order, rng = draw(st.integers(1, 20)), np.random.default_rng(draw(st.integers(0, 2**32)))
    cycle = np.roll(np.diag(rng.uniform(0.5, 2, order)), 1, axis=1)
    return cycle + rng.random((order, order)) * (
        rng.random((order, order)) < draw(st.sampled_from([0, 0.2, 1]))
    )


@given(irreducible(), st.sampled_from([1e-290, 1, 1e290]))
def test_agrees_with_lapack_at_any_scale(matrix, scale):
    found, expected = qw.elsner(matrix * scale), np.linalg.eigvals(matrix).real.max()
    low, high = found.bracket
    assert low <= expected * scale <= high <= low * (1 + 1.1e-12)
    assert found.eigenvalue == pytest.approx(expected * scale, rel=1e-13, abs=0)
    _, left, right = reference.perron(matrix)
    np.testing.assert_allclose(found.left_vector, left, rtol=1e-9)
    np.testing.assert_allclose(found.right_vector, right, rtol=1e-9)


@pytest.mark.parametrize("relaxation", [0.3, 0.75, 0.95])
def test_takes_the_steps_of_the_reference(relaxation):
    matrix = reference.transitions(thesis.POSITED, thesis.LEVEL)
    left, low, high, steps = reference.elsner(matrix, 1e-8, relaxation)
    found = qw.elsner(matrix, tolerance=1e-8, relaxation=relaxation, validate=True)
    assert found.steps == steps
    np.testing.assert_allclose([*found.left_vector, *found.bracket], [*left, low, high], rtol=1e-12)


def test_gives_the_same_bits_on_every_simd_path(simd_path):
    matrix = np.random.default_rng(3).random((70, 70))
    found = qw.elsner(matrix)
    qw._core.select_simd_path("scalar")
    assert found.left_vector.tolist() == qw.elsner(matrix).left_vector.tolist()


def test_takes_any_layout():
    matrix = np.array([[1, 2, 0], [0, 1, 5], [3, 0, 0]])
    expected = qw.elsner(matrix.tolist()).left_vector
    for form in (
        np.asfortranarray(matrix),
        matrix.astype("f4"),
        np.repeat(matrix, 2, 1)[:, ::2],
        sparse.csr_array(matrix),
    ):
        np.testing.assert_array_equal(qw.elsner(form).left_vector, expected)


@pytest.mark.parametrize(
    ("matrix", "message"),
    [
        ([[1, 1], [0, 1]], "reducible.*from 1 to 0"),
        ([[1, 0], [1, 1]], "reducible.*from 0 to 1"),
        ([[0, 0], [0, 0]], "reducible"),
        ([[1, -1], [1, 1]], r"non-negative.*\[0, 1\] is -1"),
        ([[1, 1], [np.nan, 1]], r"\[1, 0\] is NaN"),
        ([[np.inf]], "finite"),
        ([[1, 2, 3], [4, 5, 6]], "square"),
        ([[1, 2], [3]], "unequal lengths"),
        ([1, 2], "square"),
        (np.empty((0, 0)), "1 to 5,000 rows"),
        (np.broadcast_to(1.0, (10**4, 10**4)), "1 to 5,000 rows"),
        (np.broadcast_to(1.0, (10**6, 10**6)), "at most 2,000,000,000 values"),
    ],
)
def test_refuses_a_matrix_that_does_not_qualify(matrix, message):
    with pytest.raises(ValueError, match=message):
        qw.elsner(matrix)


def test_a_failure_to_converge_gives_the_bracket():
    with pytest.raises(qw.ConvergenceError, match="in 20 steps") as caught:
        qw.elsner(reference.transitions(thesis.POSITED, thesis.LEVEL), max_steps=20)
    low, high = map(float, re.search(r"\[(.*), (.*)\]", str(caught.value)).groups())
    assert 0.9 < low < thesis.EXAMPLES["posited"].eigenvalue < high < 1.1


def test_vectors_that_underflow_are_an_error():
    with pytest.raises(qw.ConvergenceError, match="underflow"):
        qw.elsner([[1, 1e-200, 0], [1, 0, 1e-200], [0, 1, 0]])


@pytest.mark.parametrize("name", ["matrix", "tolerance", "relaxation", "max_steps", "validate"])
@given(ODD)
def test_odd_arguments_work_or_are_named(name, value):
    try:
        found = qw.elsner(**{"matrix": [[1, 2], [3, 2]], name: value})
    except (TypeError, ValueError, qw.ConvergenceError) as error:
        message = str(error)
    else:
        assert found.eigenvalue == pytest.approx(1 if name == "matrix" else 4)
        return
    assert name in message
