"""How each probe responds to a rate in any cell. By reciprocity that is the answer to one load.

For a value of `u`, the load is a unit source that is spread as the probe's weights are. For a flow,
it is the level 1 on that terminal, and for a level it is the rate 1. This holds in time too.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np

from ... import advice
from ...case.loads import CheckedLoad, Load
from ...case.regions import WELL
from ...case.survey import FLOW, LEVEL, Probe, check_probes
from ...checks import is_list
from ...discrete.gauges import Gauges
from ...discrete.loads import SourceVector
from ...discrete.operator import FineOperator
from ...discrete.solved_load import Answer
from ...errors import InputError, warn

TOLERANCE = 1e-6


def reciprocal_loads(
    operator: FineOperator, probes: Any, rated: Any, own: Sequence[CheckedLoad]
) -> list[CheckedLoad]:
    """One for each probe. `rated` names the terminals that keep their rates. Collective.

    Without it, those are the ones that have a rate in the model's `own` loads.
    """
    terminals = operator.terminals
    checked = check_probes(probes, operator.grid, terminals.kinds)
    if rated is None:
        rated = list(dict.fromkeys(name for load in own for name in load.rates))
        rated += [p.terminal for p in checked if p.reads == LEVEL and p.terminal not in rated]
        _warn_of_open_wells(operator, [*rated, *(p.terminal for p in checked)], own)
    elif not is_list(rated):
        raise InputError(f"rated must be a list of names, not {rated!r}")
    terminals.numbers(rated, "rated")
    terminals.numbers([probe.terminal for probe in checked if probe.reads], "the probes")
    loads = [_load(operator, probe, k, rated) for k, probe in enumerate(checked)]
    if len({load.name for load in loads}) == len(loads):
        return loads
    return [dataclasses.replace(x, name=f"{x.name}, probe {k}") for k, x in enumerate(loads)]


def _warn_of_open_wells(
    operator: FineOperator, known: Sequence[str], own: Sequence[CheckedLoad]
) -> None:
    for name, kinds in operator.terminals.kinds.items():
        if kinds == (WELL,) and name not in known and all(name in x.unnamed for x in own):
            how = advice.either(
                f"give it {advice.table(rate=0)} in a load", f"pass rated=[{name!r}]"
            )
            level = advice.either("give it that level in a load", "leave it out of such a list")
            warn(
                f"the well '{name}' keeps its level, and so takes a share of any injected rate. "
                f"If it keeps its rate, or is shut, {how}. If it does keep its level, {level}"
            )
            return


def _load(operator: FineOperator, probe: Probe, position: int, rated: Sequence[str]) -> CheckedLoad:
    terminals, rates = operator.terminals, dict.fromkeys(rated, 0.0)
    if probe.reads and (probe.terminal in rates) == (probe.reads == FLOW):
        kept, other = ("rate", LEVEL) if probe.reads == FLOW else (LEVEL, FLOW)
        raise InputError(
            f"probe {position}: '{probe.terminal}' keeps its {kept}, "
            f"so nothing has an influence on {probe}. Ask for its {other}"
        )
    (load,) = terminals.resolve([Load()])
    if probe.reads == FLOW:
        load = load.with_levels({probe.terminal: 1.0}, terminals.kinds, operator.grid.dim)
    elif probe.reads == LEVEL:
        rates[probe.terminal] = 1.0
    else:
        gauges, signs = (
            Gauges(operator.reader, probe.points),
            np.array([1, -1])[: len(probe.points)],
        )
        if not gauges.conducts.all():
            raise InputError(f"probe {position}, {probe}, lies in a cell that does not conduct")
        # On the way to a boundary face, a probe reads less of its cell and more of that level.
        vector, of_levels = operator.reader.of_faces(gauges.faces.T @ signs)
        source = SourceVector(operator.grid.cells, gauges.weights.T @ signs + vector)
        of_levels = operator.team.sum(of_levels)
        rates = {name: float(of_levels[terminals.names.index(name)]) for name in rates}
        load = dataclasses.replace(load, source=source)
    name = f"influence on {probe}"
    return dataclasses.replace(load, name=name, rates=rates, unnamed=frozenset())


def per_cell(answer: Answer) -> np.ndarray:
    """For a rate that is spread evenly over a cell. It is 0 where none can be injected."""
    operator, values = answer.operator, answer.u
    if values.shape != operator.layout.cells.shape:
        for axis in range(values.ndim):
            line = np.moveaxis(values, axis, 0)
            values = np.moveaxis((line[1:] + line[:-1]) / 2, 0, axis)
    return np.asarray(np.nan_to_num(values) * operator.subdomain.conducts)
