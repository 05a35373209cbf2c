"""The corrector without localization, against which the paper measures the local ones."""

from __future__ import annotations

import numpy as np

from ..basis.basis import Basis
from ..fem.assembled import FineNumbering
from ..fem.boundary_data import BoundaryData
from ..parallel.linear import LinearSolver, create_aij, finish_spd, use_cholesky
from ..patches.localize import rim_nodes
from ..patches.seeds import corrector_seeds

_STAGE = "the global corrector"


def global_corrector(basis: Basis, data: BoundaryData) -> np.ndarray:
    """`g̃ - D g̃ + N q` on the local nodes, from one patch that is the whole skeleton."""
    operator, layout = basis.operator, basis.operator.layout
    numbering = FineNumbering(operator)
    numbers = numbering.numbers()
    seeds = corrector_seeds(basis.settings.kind, operator, basis.elements, [data], 0)
    load, coupled = np.zeros((2, 1, layout.nodes.size))
    for index, element in basis.elements.items():
        coupled[:, rim_nodes(layout, index)] += len(element.shape.rim)
    widths = np.maximum(layout.sum_nodes(coupled)[0, numbering.owned], 1)
    matrix = create_aij(numbering.sizes, np.minimum(widths, len(widths)), widths, layout.team.comm)
    for index, element in basis.elements.items():
        rim = rim_nodes(layout, index)
        matrix.setValues(
            numbers[rim], numbers[rim], element.patch_matrix(operator.fixed[rim]), addv=True
        )
        if (seed := seeds(index)) is not None:
            load[:, rim] += seed.rim_loads(element)
    for row in numbers[coupled[0] == 0]:  # interior nodes take no part
        matrix.setValue(row, row, 1.0, addv=True)
    finish_spd(matrix)
    solver = LinearSolver(matrix, "patch_", use_cholesky)
    solver.set_up(_STAGE)
    field = (
        data.lift(smooth=True)
        + numbering.to_fields(solver.solve(numbering.to_rows(load), _STAGE))[0]
    )
    solver.destroy()
    matrix.destroy()

    nodal = field.reshape(layout.nodes.shape)
    for index, element in basis.elements.items():
        own = nodal[layout.coarse.cells_of(index).nodes.within(layout.nodes)]
        rim, seed = own.flat[element.shape.rim], seeds(index)
        misfit = element.misfit(rim, np.zeros(element.modes) if seed is None else seed.targets[0])
        own.flat[element.shape.interior] = element.extension @ np.append(rim, misfit)
    return field
