"""The figures in the seven tables of Ye and Chung, doi:10.1137/21M1459113."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple


class Run(NamedTuple):
    model: int
    contrast: float
    block: int
    modes: int = 3
    layers: int = 1


@dataclass(frozen=True)
class Table:
    """Rows are keyed by quantity and layers. A published 0 stands for "below 1e-6"."""

    title: str
    columns: dict[str, Run]
    rows: dict[tuple[str, int], Sequence[float]]


def _by_contrast(model: int, block: int, powers: range) -> dict[str, Run]:
    return {f"contrast 1e{power}": Run(model, 10.0**power, block) for power in powers}


def _layered(quantity: str, *rows: Sequence[float]) -> dict[tuple[str, int], Sequence[float]]:
    return {(quantity, layers): row for layers, row in enumerate(rows, start=1)}


TABLES = {
    1: Table(
        "Dirichlet correctors, model 1, H = 1/20",
        _by_contrast(1, 20, range(4, 7)),
        {
            ("lambda", 1): (1.149, 1.149, 1.149),
            **_layered(
                "corrector_error_energy",
                (1.052e-2, 1.051e-2, 1.051e-2),
                (2.575e-4, 2.568e-4, 2.567e-4),
                (6.679e-6, 6.592e-6, 6.583e-6),
                (0, 0, 0),
            ),
            ("corrector_energy", 1): (67.67, 214.0, 676.9),
            **_layered(
                "corrector_error_l2",
                (3.944e-2, 3.941e-2, 3.941e-2),
                (1.583e-3, 1.582e-3, 1.582e-3),
                (1.440e-4, 1.438e-4, 1.438e-4),
                (0, 0, 0),
            ),
            ("corrector_l2", 1): (6.947e-3, 6.952e-3, 6.953e-3),
        },
    ),
    2: Table(
        "Model 1 by element size, contrast 1e4",
        {f"H = 1/{400 // block}": Run(1, 1e4, block) for block in (40, 20, 10, 5)},
        {
            **_layered(
                "error_energy",
                (7.702e-1, 1.453, 3.065, 6.029),
                (4.023e-2, 8.161e-2, 2.005e-1, 4.401e-1),
                (2.662e-3, 2.632e-3, 7.753e-3, 2.301e-2),
                (2.308e-3, 4.283e-4, 3.041e-4, 1.035e-3),
            ),
            **_layered(
                "error_l2",
                (6.957e-2, 6.603e-2, 7.445e-2, 8.062e-2),
                (6.789e-4, 3.237e-3, 1.664e-2, 4.581e-2),
                (7.070e-5, 7.016e-6, 2.860e-5, 2.315e-4),
                (6.638e-5, 4.857e-6, 1.079e-6, 1.079e-6),
            ),
        },
    ),
    3: Table(
        "Model 1 by contrast, H = 1/80",
        _by_contrast(1, 5, range(3, 7)),
        {
            **_layered(
                "error_energy",
                (1.944, 6.029, 19.02, 60.13),
                (1.790e-1, 4.401e-1, 1.061, 3.002),
                (7.882e-3, 2.301e-2, 7.097e-2, 2.075e-1),
                (3.943e-4, 1.035e-3, 3.141e-3, 9.882e-3),
            ),
            ("energy", 1): (2.826, 2.841, 2.843, 2.843),
            **_layered(
                "error_l2",
                (7.866e-2, 8.062e-2, 8.086e-2, 8.089e-2),
                (1.330e-2, 4.581e-2, 6.632e-2, 7.250e-2),
                (2.968e-5, 2.315e-4, 2.174e-3, 1.657e-2),
                (1.079e-6, 1.079e-6, 9.175e-6, 1.241e-5),
            ),
            ("l2", 1): (1.853, 1.853, 1.853, 1.853),
        },
    ),
    # The caption says contrast 1e6, but the column for 3 modes is that of 1e4 in tables 2 and 3.
    4: Table(
        "Model 1 by modes, H = 1/80, contrast 1e4",
        {f"{modes} mode(s)": Run(1, 1e4, 5, modes) for modes in (1, 2, 3, 4)},
        {
            ("error_energy", 3): (8.002e-1, 4.932e-1, 2.301e-2, 2.109e-2),
            ("error_l2", 3): (6.297e-2, 3.589e-2, 2.315e-4, 2.002e-4),
        },
    ),
    5: Table(
        "Neumann correctors, model 2, H = 1/20",
        _by_contrast(2, 20, range(2, 7)),
        {
            ("lambda", 1): (0.8726, 0.8802, 0.8810, 0.8811, 0.8811),
            **_layered(
                "corrector_error_energy",
                (9.941e-3, 9.949e-3, 9.949e-3, 9.949e-3, 9.949e-3),
                (3.133e-4, 1.911e-4, 1.760e-4, 1.709e-4, 1.709e-4),
            ),
            ("corrector_energy", 1): (0.1979, 0.1988, 0.1989, 0.1989, 0.1989),
            **_layered(
                "corrector_error_l2",
                (8.127e-3, 8.475e-3, 8.467e-3, 8.467e-3, 8.467e-3),
                (0, 0, 0, 0, 0),
            ),
            ("corrector_l2", 1): (2.338e-3, 2.360e-3, 2.362e-3, 2.362e-3, 2.362e-3),
        },
    ),
    6: Table(
        "Model 2 by contrast, H = 1/80",
        _by_contrast(2, 5, range(3, 7)),
        {
            **_layered(
                "error_energy",
                (5.847e-1, 4.263e-1, 3.956e-1, 3.922e-1),
                (2.535e-1, 3.499e-1, 3.784e-1, 3.820e-1),
                (1.290e-2, 3.155e-2, 9.060e-2, 2.321e-1),
                (7.495e-4, 1.415e-3, 3.644e-3, 1.117e-2),
            ),
            ("energy", 1): (0.2508, 0.2206, 0.2168, 0.2164),
            **_layered(
                "error_l2",
                (9.582e-1, 9.575e-1, 9.578e-1, 9.578e-1),
                (3.579e-1, 7.894e-1, 9.280e-1, 9.461e-1),
                (9.784e-4, 6.477e-3, 5.321e-2, 3.491e-1),
                (0, 0, 6.489e-5, 7.804e-4),
            ),
            ("l2", 1): (1.942e-2, 1.575e-2, 1.541e-2, 1.538e-2),
        },
    ),
    7: Table(
        "Model 3 by contrast, H = 1/80",
        _by_contrast(3, 5, range(3, 7)),
        {
            **_layered(
                "error_energy",
                (5.293e-1, 3.960e-1, 3.711e-1, 3.684e-1),
                (2.135e-1, 3.248e-1, 3.544e-1, 3.581e-1),
                (1.091e-2, 2.933e-2, 8.487e-2, 2.175e-1),
                (6.657e-4, 1.315e-3, 3.414e-3, 1.046e-2),
            ),
            ("energy", 1): (0.2584, 0.2342, 0.2311, 0.2308),
            **_layered(
                "error_l2",
                (9.494e-1, 9.555e-1, 9.565e-1, 9.565e-1),
                (3.613e-1, 7.899e-1, 9.269e-1, 9.449e-1),
                (1.008e-3, 6.499e-3, 5.315e-2, 3.487e-1),
                (0, 0, 6.490e-5, 7.795e-4),
            ),
            ("l2", 1): (1.687e-2, 1.554e-2, 1.541e-2, 1.540e-2),
        },
    ),
}
