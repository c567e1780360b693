"""The quasi-stationary distribution and the profile curves.

The peers get their matrix, their arrival law and their starting vector ready made, outside the timing.
queuewatch starts from the model.
"""

from collections.abc import Iterator
from functools import partial

import numpy as np
from harness import Row, race
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.linalg import eigs

import queuewatch as qw
from queuewatch.reference import quasi as reference

Floats = NDArray[np.float64]

ERLANG = qw.Erlang(order=5, scale=0.6)
COVERAGE = np.array([0.9, 0.95, 0.99])


def _largest(values: NDArray[np.generic], vectors: NDArray[np.generic]) -> tuple[float, Floats]:
    column = np.real(values).argmax()
    vector = np.real(vectors[:, column]).astype(float)
    return float(np.real(values[column])), vector / vector.sum()


def _dense(transposed: Floats) -> tuple[float, Floats]:
    return _largest(*np.linalg.eig(transposed))


def _shift_invert(transposed: object, start: Floats) -> tuple[float, Floats]:
    return _largest(*eigs(transposed, k=1, sigma=1.0, v0=start))


def _distribution(name: str, queue: qw.MG1, with_dense: bool) -> Iterator[Row]:
    work = f"Quasi-stationary law of {name}, level 1,000, ρ = 0.999"
    ours = partial(qw.quasi_stationary, queue, 1000)
    transposed = np.ascontiguousarray(reference.transitions(queue, 1000).T)
    banded, start = sparse.csc_array(np.where(transposed > 1e-20, transposed, 0)), np.ones(1001)
    routes = [partial(_shift_invert, matrix, start) for matrix in (banded, transposed)]
    found = ours()
    for route in [*routes, partial(_dense, transposed)][: 2 + with_dense]:
        eigenvalue, vector = route()
        assert abs(eigenvalue - found.eigenvalue) < 1e-10
        assert np.abs(vector - found.distribution).max() < 1e-10
    time, *theirs = race(ours, *routes)
    if with_dense:
        yield Row(work, "numpy.linalg.eig", time, race(partial(_dense, transposed), rounds=1)[0])
    yield Row(work, "SciPy eigs, shift-invert (faster of sparse and dense)", time, min(theirs))


def _convolve(first: Floats, law: Floats, width: int) -> tuple[NDArray[np.int64], Floats]:
    """The thesis's recursion, with its arrays cut at `width` lengths."""
    curves, mass, x = np.empty((300, 3), dtype=np.int64), np.empty(300), first
    for step in range(300):
        covered = x.cumsum()
        mass[step] = total = covered[-1]
        curves[step] = covered.searchsorted(COVERAGE * total)
        x = np.convolve(x, law)[1 : width + 1]
    return curves.T, mass


def _curves(name: str, queue: qw.MG1, level: int) -> Row:
    ours = partial(qw.profile_curves, queue, level, coverage=COVERAGE, horizon=300)
    found, first, law = ours(), reference.first_step(queue, level, queue), reference.arrivals(queue)[0]

    def agrees(terms: int, width: int) -> bool:
        curves, mass = _convolve(first[:width], law[:terms], width)
        return np.array_equal(curves + level + 1, found.curves) and np.allclose(mass, found.mass, 1e-10, 0)

    # The peer gets the shortest arrays that still give the same curves, and the masses to 1e-10.
    terms = next(terms for terms in range(4, len(law), 2) if agrees(terms, 1000))
    width = next(width for width in range(20, 1001, 10) if agrees(terms, width))
    time, theirs = race(ours, partial(_convolve, first[:width], law[:terms], width), rounds=30)
    return Row(f"Three profile curves of {name} to horizon 300", "numpy.convolve", time, theirs)


def rows() -> Iterator[Row]:
    yield from _distribution("M/M/1", qw.MM1(0.999, 1), with_dense=True)
    yield from _distribution("M/E5/1", qw.MG1(0.333, ERLANG), with_dense=False)
    yield _curves("M/E5/1, ρ = 0.75,", qw.MG1(0.25, ERLANG), 7)
    yield _curves("M/M/1, ρ = 0.9,", qw.MM1(0.9, 1), 20)
