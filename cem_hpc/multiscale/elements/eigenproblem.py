"""An element's eigenproblem `A φ = λ S φ`, solved by SLEPc."""

from __future__ import annotations

import contextlib
import functools
import itertools
import math
from typing import Any

import numpy as np
import scipy.linalg
import scipy.sparse as sp

from ...parallel.failures import petsc_errors
from ...solvers.modes import Selection
from .pattern import Pattern
from .pencil import Pencil, probes
from .shapes import ElementShape

# The weight of `s` makes the eigenvalues free of units, so these can be absolute.
_CLUSTER_RELATIVE, _CLUSTER_ABSOLUTE = 1e-6, 1e-11
_NUDGE = 1 + 1e-8  # keeps a round threshold off the round eigenvalues of uniform elements
_DENSE_UP_TO = 40  # nodes; below this SLEPc's LAPACK solver is the faster one


def lowest_modes(
    shape: ElementShape,
    stiffness: np.ndarray,
    mass: np.ndarray,
    selection: Selection,
    fixed: np.ndarray,
    *,
    has_constant: bool,
    name: str,
) -> tuple[np.ndarray, np.ndarray]:
    """The kept eigenvalues and the first dropped one, and the kept `S`-orthonormal vectors.

    A Krylov method can miss copies of a multiple eigenvalue. So the number found is checked
    against Sylvester's inertia count, and the search goes on, deflated, until the two agree.
    The result depends on the element alone, not on what was solved before.

    The vectors are zero on dead nodes. Each separate conducting piece keeps a mode, whatever the
    selection. `has_constant` says that the pieces' constants have no energy. The `fixed` nodes
    count as free here if they have a mass, as those on a Dirichlet side do.
    """
    live = mass[shape.diagonal] > 0
    if not live.any():
        return np.array([math.inf]), np.zeros((shape.size, 0))
    pattern, pieces = shape.narrow, np.ones((shape.size, 1))
    is_lumped = np.count_nonzero(mass) == np.count_nonzero(live)
    linked = (stiffness if is_lumped else mass) != 0
    has_gaps = not (linked[shape.along_axes] if is_lumped else linked).all()
    if not live.all():
        pattern, pieces = _on_live_nodes(shape, live.tobytes()), live[:, None].astype(float)
    if has_gaps:
        pieces = _pieces(shape, linked, live)
    # With a unit diagonal in `S` the pencil is well conditioned at any contrast.
    scale = np.where(live, mass[shape.diagonal], 1.0) ** -0.5
    entry_scale = scale[shape.rows] * scale[shape.columns]
    stage = f"the eigenproblem of {name}"
    with petsc_errors(stage, "eig_"), contextlib.ExitStack() as owned:
        pencil = Pencil(pattern, stiffness * entry_scale, mass * entry_scale, stage, owned)
        values, found, kept = _search(pencil, selection, pieces.shape[1])

    vectors = np.zeros((shape.size, found.shape[1]))
    vectors[pattern.nodes] = found
    vectors *= scale[:, None]
    weight = shape.csr(mass)
    vectors = _canonical(values, vectors, weight, kept, pieces)
    if has_constant:
        vectors = _with_exact_constants(vectors, weight, pieces)
        values[: pieces.shape[1]] = 0.0
    if has_gaps or len(fixed):
        telling = np.setdiff1d(shape.telling(is_lumped), fixed, assume_unique=True)
        vectors = _independent_on(telling, vectors, weight, pieces.shape[1])
    return np.append(np.maximum(values, 0.0), math.inf)[: vectors.shape[1] + 1], vectors


@functools.lru_cache(maxsize=16)
def _on_live_nodes(shape: ElementShape, live: bytes) -> Pattern:
    nodes = shape.narrow.nodes
    return Pattern(shape.rows, shape.columns, nodes[np.frombuffer(live, bool)[nodes]])


def _pieces(shape: ElementShape, linked: np.ndarray, live: np.ndarray) -> np.ndarray:
    """A column for each connected piece of conducting cells, which is 1 on its nodes."""
    from scipy.sparse.csgraph import connected_components

    ends = shape.rows[linked], shape.columns[linked]
    graph = sp.coo_matrix((linked[linked], ends), (shape.size,) * 2)
    labels = connected_components(graph, directed=False)[1]
    return (labels[:, None] == np.unique(labels[live])).astype(float)


def _independent_on(nodes: np.ndarray, vectors: np.ndarray, weight: Any, least: int) -> np.ndarray:
    """Without the last modes, if a few cells have too few of these `nodes` to tell them apart."""
    inner = vectors[nodes].T @ (weight @ vectors)[nodes]
    count = len(inner)
    while count > least and np.linalg.svd(inner[:count, :count], compute_uv=False)[-1] < 1e-5:
        count -= 1
    return vectors[:, :count]


def _search(pencil: Pencil, selection: Selection, least: int) -> tuple[np.ndarray, np.ndarray, int]:
    """Eigenpairs up to the end of the last kept cluster and one more, and how many to keep."""
    level = selection.threshold * _NUDGE
    below = 0 if selection.modes else pencil.count_below(level)
    wanted = min(max(selection.modes or min(below, selection.max_modes), least), pencil.size)
    values, vectors = np.zeros(0), np.zeros((pencil.size, 0))
    missing = wanted + 1
    while missing:
        if len(values) + 2 * missing + 8 > pencil.size or pencil.size <= _DENSE_UP_TO:
            values, first = pencil.solve_dense(min(wanted + 1, pencil.size))
            vectors = first(_cluster(values, wanted - 1).stop)
            break
        values, vectors = pencil.solve_more(missing, values, vectors)
        end = _cluster(values, wanted - 1).stop
        missing = 1
        if end < len(values):
            is_counted = below and values[end - 1] < level < values[end]
            there = below if is_counted else pencil.count_below(values[end - 1 : end + 1].mean())
            missing = max(there - end, 0)
    if selection.modes:
        return values, vectors, wanted
    last = _cluster(values, wanted - 1)
    if last.stop <= selection.max_modes:
        return values, vectors, last.stop
    return values, vectors, last.start if last.start >= least else wanted


def _clusters(values: np.ndarray) -> list[range]:
    """The runs of positions at which the ascending `values` count as equal."""
    starts = [
        k
        for k, (low, high) in enumerate(itertools.pairwise(values.tolist()), 1)
        if high - low > _CLUSTER_RELATIVE * abs(high) + _CLUSTER_ABSOLUTE
    ]
    return [range(a, b) for a, b in itertools.pairwise([0, *starts, len(values)])]


def _cluster(values: np.ndarray, position: int) -> range:
    return next(run for run in _clusters(values) if position in run)


def _canonical(
    values: np.ndarray, vectors: np.ndarray, weight: Any, kept: int, pieces: np.ndarray
) -> np.ndarray:
    """The first `kept` vectors, with the signs and each cluster's rotation fixed by the probes."""
    end = _cluster(values, kept - 1).stop
    vectors = vectors[:, :end]
    weighted = weight @ vectors
    overlaps = weighted.T @ probes(len(vectors), end, seed=1)
    overlaps[:, : pieces.shape[1]] = weighted.T @ pieces  # the constants lead their cluster
    rotation = np.diag(np.copysign(1.0, overlaps.diagonal()))
    for run in _clusters(values[:end]):
        if len(run) > 1:
            part = slice(run.start, run.stop)
            q, r = np.linalg.qr(overlaps[part, part])
            rotation[part, part] = q * np.copysign(1.0, r.diagonal())
    norms = np.sqrt(np.einsum("ij,ij->j", vectors, weighted))
    return (vectors / norms) @ rotation[:, :kept]


def _with_exact_constants(vectors: np.ndarray, weight: Any, pieces: np.ndarray) -> np.ndarray:
    """Make the first vectors constant to the last bit, so that constants are reproduced."""
    first = vectors[:, : pieces.shape[1]]
    first[...] = pieces * np.abs(first).max(axis=0)
    factor = np.linalg.cholesky(vectors.T @ (weight @ vectors))
    return vectors @ scipy.linalg.lapack.dtrtri(factor, lower=True)[0].T
