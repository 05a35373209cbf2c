"""Layers of varying thickness, against MODFLOW's conductances written out, and exact solutions."""

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.sparse.linalg import spsolve

import cem_hpc as cem

pytestmark = [pytest.mark.collective, pytest.mark.filterwarnings("error::cem_hpc.InputWarning")]

RANDOM, CELLS = np.random.default_rng(3), (9, 7, 4)
DX, DY = RANDOM.uniform(5, 15, 9), RANDOM.uniform(5, 15, 7)
TOP, THICK = RANDOM.uniform(48, 52, CELLS[:2]), RANDOM.uniform(2, 9, CELLS)
THICK[2:5, 1:4, 1:3] = THICK[6:, 4:, 0] = THICK[0, 0] = 0.0
BOTTOMS = TOP[..., None] - THICK.cumsum(axis=-1)
KAPPA = 10 ** RANDOM.uniform(-1, 1, (*CELLS, 1)) * [1, 2, 0.1]
KAPPA[THICK == 0] = np.nan
AREAS = np.outer(DX, DY)
CENTRES = np.cumsum(DX) - DX / 2, np.cumsum(DY) - DY / 2, BOTTOMS + THICK / 2


def aquifer(**keys):
    boundary = {"xmax": "dirichlet", "zmin": {"type": "robin", "b": 0.01}}
    keys = {"widths": [DX, DY], "top": TOP, "bottoms": BOTTOMS, "boundary": boundary} | keys
    return cem.Problem(KAPPA, **keys)


def centre(i, j, k):
    return [CENTRES[0][i], CENTRES[1][j], CENTRES[2][i, j, k]]


def plain_heads():
    """Cells of no thickness are left out, and those above and below them are joined."""
    number, matrix = np.arange(THICK.size).reshape(CELLS), sp.lil_matrix((THICK.size,) * 2)
    load = (1e-4 * CENTRES[2] * THICK * AREAS[..., None]).ravel()

    def half(cell, axis):
        widths = DX[cell[0]], DY[cell[1]], THICK[cell]
        return widths[axis] ** 2 / np.prod(widths) / KAPPA[cell][axis] / 2

    def tie(cell, conductance, level):
        matrix[number[cell], number[cell]] += conductance
        load[number[cell]] += conductance * level

    for i, j, k in map(tuple, np.argwhere(THICK)):
        cell, lower = (i, j, k), [m for m in range(k + 1, 4) if THICK[i, j, m]]
        others = [(i + 1, j, k), (i, j + 1, k), (i, j, min(lower, default=4))]
        for axis, other in enumerate(others):
            if other[axis] < CELLS[axis] and THICK[other]:
                for a, b in ((cell, other), (other, cell)):
                    tie(a, link := 1 / (half(cell, axis) + half(other, axis)), 0.0)
                    matrix[number[a], number[b]] -= link
        if i == 8:
            tie(cell, 1 / half(cell, 0), CENTRES[2][cell])
        if not lower:
            tie(cell, 1 / (half(cell, 2) + 100 / AREAS[i, j]), BOTTOMS[cell])
        if not THICK[i, j, :k].any():
            load[number[cell]] += 1e-3 * TOP[i, j] * AREAS[i, j]
    matrix += sp.diags(1.0 * (THICK == 0).ravel())
    return spsolve(matrix.tocsc(), load).reshape(CELLS)


def test_heads_with_pinched_layers_also_from_a_file(common_path):
    expected, cells = plain_heads(), [(0, 5, 0), (3, 2, 3), (8, 6, 1)]
    load = cem.Load("1e-4 * z", {"xmax": "z", "zmax": "1e-3 * z", "zmin": {"ambient": "z"}})
    with cem.build(aquifer(), block=(3, 3, 2), loads=[load]) as model:
        assert len(model.widths) == 2
        model.save(common_path / "basis.h5")
    with cem.load(common_path / "basis.h5") as model:
        with pytest.warns(cem.InputWarning, match="cells that do not conduct"):  # the empty column
            (solution,) = model.solve_many(tolerance=1e-9)
        probes = solution.probe([centre(*cell) for cell in cells])
        with pytest.raises(cem.InputError, match="outside the layers, which there run from z ="):
            solution.probe([[*centre(8, 6, 1)[:2], TOP[8, 6] + 1e-3]])
    found = solution.gather()
    np.testing.assert_allclose(found[THICK > 0], expected[THICK > 0], rtol=1e-6)
    np.testing.assert_allclose(probes, [expected[cell] for cell in cells], rtol=1e-6)
    assert np.isnan(found[0, 0]).all()


def test_seepage_through_layers_has_true_elevations_fluxes_and_storage():
    keys = {"size": [4, 3], "cells": [4, 3], "top": 10, "bottoms": [9, lambda x, y: 5 + 0 * x, -2]}
    sides = {"zmax": "dirichlet", "zmin": "dirichlet"}
    medium = "where(layer == 1, 0.5, 2)"
    with cem.build(cem.Problem(medium, boundary=sides, capacity="layer", **keys)) as model:
        solution = model.solve(boundary={"zmax": 12}, tolerance=1e-10)
        (history,) = model.evolve([cem.Load()], [0], initial=1.0)
        # The resistances are 0.5, 8 and 3.5.
        assert solution.side_fluxes()["zmin"] == pytest.approx(12)
        np.testing.assert_allclose(
            solution.probe([[1, 1, z] for z in (10, 9, 6, 0)]), [12, 11.5, 5.5, 1]
        )
        np.testing.assert_allclose(solution.flux() - [0, 0, -1], 0, atol=1e-8)
    assert history.readings.stored[0] == pytest.approx(12 * (4 + 2 * 7))


def test_a_well_is_open_between_its_elevations():
    ends = [[*centre(1, 5, 0)[:2], z] for z in (CENTRES[2][1, 5, 1], BOTTOMS[1, 5, 2])]
    well = {"name": "w", "type": "well", "path": ends, "radius": 0.1}
    with cem.FineModel(aquifer(regions=[well], boundary={"xmax": "dirichlet"})) as model:
        solution = model.solve(boundary={"w": 1.0})
        found, heads = solution.wells()["w"], solution.gather()[1, 5, 1:3]
    radius = 0.28 * np.sqrt(2 * DX[1] ** 2 + DY[5] ** 2) / (1 + np.sqrt(2))
    kh = np.sqrt(2) * KAPPA[1, 5, 1:3, 0] * THICK[1, 5, 1:3] * [0.5, 1]
    assert found["layers"] == [1, 2]
    np.testing.assert_allclose(
        found["layer_rates"], 2 * np.pi * kh / np.log(radius / 0.1) * (1 - heads)
    )


CROSSED, HOLED = BOTTOMS.copy(), TOP.copy()
CROSSED[5, 2, 2], HOLED[7, 1] = 60.0, np.nan


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"bottoms": CROSSED}, r"the layers cross in cell \(5, 2, 2\)"),
        ({"top": HOLED}, r"not finite in cell \(7, 1, 0\)"),
        ({"top": TOP.T}, r"top has shape \(7, 9\), but needs \(9, 7\)"),
        ({"top": None}, "both top and bottoms"),
        ({"top": 0, "bottoms": [0] * 4}, "no thickness anywhere"),
        ({"widths": [DX, DY, [1] * 4]}, "widths has 2 entries"),
        ({"widths": None, "size": [1, 1], "bottoms": [0, -1]}, r"bottoms has 2 layer\(s\)"),
        ({"bottoms": [0, -1]}, r"bottoms has 2 layer\(s\)"),
        ({"contacts": [{"plane": {"z": 40}, "resistance": 1}]}, "no plane of one z"),
    ],
)
def test_faulty_layers_are_refused(keys, message):
    with pytest.raises(cem.InputError, match=message):
        aquifer(**keys)


def test_what_cannot_follow_layers_says_so():
    with pytest.raises(cem.InputError, match="top and bottoms needs finite volumes"):
        cem.build(aquifer(), discretization="elements")
    with pytest.raises(cem.InputError, match="upscaling needs a box"):
        cem.upscale(aquifer())
    with pytest.raises(cem.InputError, match="uses layer, which needs top and bottoms"):
        cem.build(cem.Problem("1 + layer", cells=(2, 2, 2)))
