"""The correctors with and without localization, which the paper's tables compare."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from ..discrete.fem.boundary_data import BoundaryData
from ..discrete.operator import FineOperator
from ..grid import Index
from ..multiscale.elements.condensation import Element, uncouple
from ..multiscale.elements.interior import Interior
from ..multiscale.elements.shapes import owned_rim
from ..multiscale.elements.stiffness_and_weight import ElementMatrices
from ..multiscale.patches.basis_functions import FunctionBuilder
from ..multiscale.patches.condensations import Condensations, rim_nodes
from ..multiscale.patches.loads import ElementLoads, Places, boundary_entries
from ..multiscale.patches.seeds import CorrectorSeeds
from ..parallel.ksp import LinearSolver, create_aij, finish_spd, use_cholesky
from ..parallel.monitor import Monitor
from ..parallel.stack import PETSc

_STAGE = "the global corrector"


def _loads(operator: FineOperator, data: BoundaryData) -> ElementLoads:
    places = Places(operator.layout)
    return ElementLoads(places, boundary_entries(places, operator, data, 0, smooth=True))


def local_corrector(builder: FunctionBuilder, data: BoundaryData) -> np.ndarray:
    """`g̃ - D g̃ + N q` on the local nodes, from the builder's patches."""
    layout = builder.operator.layout
    field = np.zeros(layout.nodes.size)
    misfits = {index: np.zeros(element.modes) for index, element in builder.elements.items()}
    parts = builder.correctors(Monitor(layout.team), _loads(builder.operator, data))
    for index, part in parts.items():
        owned = owned_rim(layout.coarse.shape(index), layout.coarse.is_last(index))
        field[rim_nodes(layout, index)[owned]], misfits[index] = np.split(
            part.traces[0], [len(owned)]
        )
    return _filled(builder.operator, builder.elements, layout.sum_nodes(field), misfits)


def global_corrector(builder: FunctionBuilder, data: BoundaryData) -> np.ndarray:
    """The same from one patch that is the whole skeleton."""
    operator, elements, layout = builder.operator, builder.elements, builder.operator.layout
    condensed = Condensations(operator, elements, 0, keep=True)
    seeds = CorrectorSeeds(condensed.matrices, elements, _loads(operator, data))
    rims = {index: rim_nodes(layout, index) for index in elements}
    load, widths = np.zeros((2, layout.nodes.size))
    for rim in rims.values():
        widths[rim] += len(rim)
    # Interior nodes get no rows. On several ranks, MUMPS takes a time that grows as the square
    # of the number of uncoupled ones.
    owned = layout.owned[layout.sum_nodes(widths)[layout.owned] > 0]
    counts = layout.team.sum(len(owned) * (np.arange(layout.team.size) == layout.team.rank))
    numbers = np.zeros(layout.nodes.size, PETSc.IntType)
    numbers[owned] = counts[: layout.team.rank].sum() + np.arange(len(owned))
    layout.sum_nodes(numbers)

    sizes = (len(owned), int(counts.sum()))
    room = (np.minimum(widths[owned], limit) for limit in (sizes[0], sizes[1] - sizes[0]))
    matrix = create_aij(sizes, next(room), next(room), layout.team.comm)
    targets = {index: np.zeros(element.modes) for index, element in elements.items()}
    for index, rim in rims.items():
        block = uncouple(condensed[index].patch_matrix.copy(), operator.fixed[rim])
        matrix.setValues(numbers[rim], numbers[rim], block, addv=True)
        if (seed := seeds(index)) is not None:
            load[rim] += seed.rim_loads(condensed[index])[0]
            targets[index] = seed.targets[0]
    finish_spd(matrix)
    solver = LinearSolver(matrix, "patch_", use_cholesky)
    solver.set_up(_STAGE)
    change = np.zeros(layout.nodes.size)
    change[owned] = solver.solve(layout.sum_nodes(load * ~operator.fixed)[None, owned], _STAGE)[0]
    solver.destroy()
    matrix.destroy()

    field = data.smooth_lift() + layout.sum_nodes(change)
    misfits = {i: condensed[i].misfit(field[rim], targets[i]) for i, rim in rims.items()}
    return _filled(operator, elements, field, misfits)


def _filled(
    operator: FineOperator,
    elements: Mapping[Index, Element],
    field: np.ndarray,
    misfits: Mapping[Index, np.ndarray],
) -> np.ndarray:
    """`field`, with the interiors that its values on the skeleton and the `misfits` give."""
    layout, matrices = operator.layout, ElementMatrices(operator.lattice)
    for index, element in elements.items():
        cells, shape = layout.coarse.cells_of(index), element.shape
        stiffness = matrices.stiffness(index, element.springs)
        own = field.reshape(layout.nodes.shape)[cells.nodes.within(layout.nodes)]
        trace = np.append(own.flat[shape.rim], misfits[index])
        own.flat[:] = Interior(shape, stiffness, f"element {index}").extend(element.moments, trace)
    return field
