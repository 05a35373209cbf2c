"""The total flow out of the medium through each side, region and well."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ..case.regions import WELL
from ..solvers.network.network import Anchors
from .boundary import BoundaryValues
from .terminals import Terminals

_MOST_WEIGHTS = 16  # each is a field that is kept


class Outflows:
    """Tests the residual with one weight per terminal: the solution for the level 1 there.

    A flow's error is then the product of the field's error and the weight's. Wells, and terminals
    beyond the first 16, go without: their flows are read off their ties or fixed points, and they
    share what the weights leave of the residual. So the flows balance the source to rounding, even
    for an approximate field. All methods are collective.
    """

    def __init__(
        self, terminals: Terminals, solve: Callable[[np.ndarray, np.ndarray, Anchors | None], None]
    ) -> None:
        """`solve(lifts, loads, anchors)` turns the lifts into the weights."""
        self._terminals, operator, tied = terminals, terminals.operator, terminals.all
        weighted = [k for k in tied if operator.kinds[terminals.names[k]] != (WELL,)]
        # The weights sum to one, so the last terminal can have what the others leave.
        self._weighted = np.array(weighted[:_MOST_WEIGHTS][: len(tied) - 1], int)
        self._others = np.setdiff1d(tied, self._weighted)
        self._weights = terminals.lifts[self._weighted].toarray()
        if len(self._weights):
            loads = terminals.pulls[self._weighted].toarray()
            solve(self._weights, loads, operator.terminal_anchors(self._weighted))
        sizes = terminals.ties[self._others]
        self._shares = (
            sizes / sizes.sum() if sizes.any() else np.ones(len(sizes)) / max(len(sizes), 1)
        )

    def of(
        self, field: np.ndarray, load: np.ndarray, boundary: BoundaryValues, has_rates: bool = False
    ) -> dict[str, float]:
        """`∫ -ν · A∇u` over each side and region, and the rate that each well takes out.

        Rates are held with each shared point divided as the lifts divide it, so they are read so.
        """
        terminals, operator = self._terminals, self._terminals.operator
        residual = operator.residual(load[None], field[None])[0]
        tested = np.zeros(len(operator.kinds))
        tested[self._others] = (terminals.lifts @ residual)[self._others]
        tested[self._weighted] = self._weights @ residual
        tested[self._others] += self._shares * (residual.sum() - tested.sum())
        flows = tested + terminals.pulls @ field - boundary.inflows()
        if not has_rates:
            flows += operator.shared_outflows(field)
        return dict(zip(operator.kinds, operator.team.sum(flows).tolist(), strict=True))
