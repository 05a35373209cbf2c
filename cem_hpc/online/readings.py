"""The numbers that a report gives of some answers. Each kind takes one collective call for all."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from ..case.regions import WELL
from ..discrete.findings import Finding, warn_of_worst
from ..discrete.gauges import Gauges
from ..discrete.solved_load import Answer
from ..kernels import WIDTHS
from .conductances import respond
from .steady import FLOW_SLACK
from .system import LinearSystem

_MOST_WEIGHTS = 16  # each is a field that is kept
_NOTABLE_MISS = 1e-3  # of a rate


class Outflows:
    """Tests the residual with one weight per terminal: the solution for the level 1 there.

    A flow's error is then the product of the field's error and the weight's. Wells, and terminals
    beyond the first 16, go without: their flows are read off their ties or fixed points, and they
    share what the weights leave of the residual. So the flows balance the source to rounding, even
    for an approximate field. For a multiscale answer, their correctors stand in for weights.
    """

    def __init__(self, system: LinearSystem, tolerance: float, enough: float) -> None:
        """The weights are solved for with these two, as in `LinearSystem.solve`."""
        self._operator, terminals = system.operator, system.terminals
        self._multiscale = system.multiscale if system.has_responses else None
        weighted = [k for k in terminals.all if terminals.kinds[terminals.names[k]] != (WELL,)]
        # The weights sum to one, so the last terminal can have what the others leave.
        self._weighted = weighted[:_MOST_WEIGHTS][: len(terminals.all) - 1]
        self._others = np.setdiff1d(terminals.all, self._weighted)
        self._weights: list[np.ndarray] = []
        # So few should not need wider vectors than the loads did.
        for some in system.batches(self._weighted, max(system.last_batch, WIDTHS[1])):
            batch = terminals.units(np.array(some))
            batch.names = [f"the flow through '{terminals.names[k]}'" for k in some]
            respond(system, batch, np.array(some), tolerance, enough)
            self._weights.extend(batch.fields)
        sizes = terminals.ties[self._others]
        self._shares = sizes / sizes.sum() if sizes.any() else 1 / max(len(sizes), 1)

    def of(self, answers: Sequence[Answer]) -> list[dict[str, float]]:
        """`∫ -ν · A∇u` over each side and region, and the rate that each well takes out."""
        flows = self._operator.team.sum([*map(self._own_part, answers, self._corrections(answers))])
        names = self._operator.terminals.names
        found = [dict(zip(names, own, strict=True)) for own in flows.tolist()]
        warn_of_worst(itertools.chain.from_iterable(map(_missed_rates, answers, found)))
        return found

    def _corrections(self, answers: Sequence[Answer]) -> np.ndarray:
        """Our part of the residuals' products with the terminals' correctors, where those count."""
        operator = self._operator
        found = np.zeros((len(answers), len(operator.terminals.all)))
        chosen = [k for k, answer in enumerate(answers) if answer.tolerance == math.inf]
        if self._multiscale and chosen and len(self._others) > 1:
            loads = np.array([answers[k].load for k in chosen])
            fields = np.array([answers[k].field.ravel() for k in chosen])
            found[chosen] = self._multiscale.tested(operator.residual(loads, fields))
        return found / operator.team.size

    def _own_part(self, answer: Answer, corrected: np.ndarray) -> np.ndarray:
        operator, terminals, field = self._operator, self._operator.terminals, answer.field.ravel()
        residual = operator.residual(answer.load[None], field[None])[0]
        tested = np.zeros(len(terminals.names))
        tested[self._others] = (terminals.lifts @ residual)[self._others]
        tested[terminals.all] += corrected
        tested[self._weighted] = [weight @ residual for weight in self._weights]
        tested[self._others] += self._shares * (residual.sum() - tested.sum())
        flows = tested + terminals.pulls @ field - answer.boundary.inflows()
        # Rates are held with each shared point divided as the lifts divide it, so they are read so.
        return flows if answer.levels else flows + operator.reader.shared_outflows(field)


def _missed_rates(answer: Answer, outflows: Mapping[str, float]) -> Iterator[Finding]:
    """Those that rounding hides, since a solve goes on until all others flow."""
    largest = max(map(abs, answer.rates.values()), default=0.0)
    for name, rate in answer.rates.items() if largest else ():
        share = abs(rate + outflows[name]) / (abs(rate) or largest)
        if share > max(_NOTABLE_MISS, FLOW_SLACK * answer.tolerance):
            yield Finding(
                answer.name,
                share,
                f"in load '{answer.name}', the inflow at '{name}' reads {-outflows[name]:.6g}, but "
                f"its rate is {rate:.6g}. The drop that drives it is lost in the rounding of its "
                f"level, {answer.levels[name]:.6g}: lower the contrast, or if the levels share a "
                "large constant, take that off them",
            )


def readings_of(
    answers: Sequence[Answer], flows: Sequence[dict[str, float]], probes: Sequence[Sequence[float]]
) -> list[dict[str, Any]]:
    """What a report's loads have besides `answer.summary()`, given their outflows."""
    found = extremes_of(answers), values_at(answers, probes).tolist(), wells_of(answers, flows)
    return [
        {
            "side_fluxes": own,
            "levels": answer.levels,
            "extremes": {name: list(ends) for name, ends in extremes.items()},
            "probes": [None if math.isnan(u) else u for u in values],
        }
        | ({"well_regions": wells} if wells else {})
        for answer, own, extremes, values, wells in zip(answers, flows, *found, strict=True)
    ]


def values_at(answers: Sequence[Answer], points: Sequence[Sequence[float]]) -> np.ndarray:
    """As `(answers, points)`; NaN where there is none."""
    operator = answers[0].operator
    gauges = Gauges(operator.reader, operator.terminals.places(points))
    parts = [
        gauges.weights @ (field := a.field.ravel())
        + gauges.beyond(field, a.boundary)
        + gauges.gaps(a.hidden)
        for a in answers
    ]
    return np.asarray(operator.team.sum(parts) + [[answer.boundary.offset] for answer in answers])


def extremes_of(answers: Sequence[Answer]) -> list[dict[str, tuple[float, float]]]:
    """The least and the greatest `u` on each side and region that has any."""
    operator, names = answers[0].operator, answers[0].operator.terminals.names
    ends = np.full((len(answers), 2, len(names)), -math.inf)
    for answer, own in zip(answers, ends, strict=True):
        owners, points, values = operator.reader.surface_values(
            answer.field.ravel(), answer.boundary
        )
        if answer.hidden is not None:
            shown = ~answer.hidden.flat[points]
            owners, values = owners[shown], values[shown]
        starts = np.flatnonzero(np.diff(owners, prepend=-1))  # of the runs with one owner
        for row, signed in zip(own, (-values, values), strict=True):
            np.maximum.at(row, owners[starts], np.maximum.reduceat(signed, starts))
    ends = operator.team.max(ends) * [[-1], [1]] + [
        [[answer.boundary.offset]] for answer in answers
    ]
    return [
        {name: (low, high) for name, low, high in zip(names, *own, strict=True) if low <= high}
        for own in ends.tolist()
    ]


def wells_of(
    answers: Sequence[Answer], flows: Sequence[dict[str, float]]
) -> list[dict[str, dict[str, Any]]]:
    """Each well's pressure, its inflow, and that by layer."""
    operator, dim = answers[0].operator, answers[0].operator.grid.dim
    wells = [k for k, kinds in enumerate(operator.terminals.kinds.values()) if kinds == (WELL,)]
    # For each well and layer: the inflow, the index, and the index times the pressure.
    totals = np.zeros((len(answers), len(wells), operator.grid.cells[2] if dim == 3 else 1, 3))
    for answer, own in zip(answers if wells else (), totals, strict=False):
        found = operator.reader.connections(answer.field.ravel(), answer.boundary)
        places = (np.searchsorted(wells, found.owners), found.cells[:, -1] * (dim == 3))
        np.add.at(own, places, np.transpose([found.inflows, found.ties, found.ties * found.levels]))
    names = [operator.terminals.names[k] for k in wells]
    return [
        {
            name: {
                "pressure": float(pulls.sum() / ties.sum() + answer.boundary.offset),
                "rate": 0.0 - outflows[name],
                "layers": np.flatnonzero(ties).tolist(),
                "layer_rates": inflows[ties != 0].tolist(),
            }
            for name, (inflows, ties, pulls) in zip(names, own.swapaxes(1, 2), strict=True)
        }
        for answer, outflows, own in zip(answers, flows, operator.team.sum(totals), strict=True)
    ]
