"""What may mislead in the answers to some loads. Each kind gets one warning, with its remedy."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from types import MappingProxyType
from typing import NamedTuple

import numpy as np

from .. import advice
from ..case.domain import refine_remedy
from ..case.loads import CheckedLoad
from ..case.probes import points_among
from ..discrete.batch import Batch
from ..discrete.fem.operator import ElementOperator, as_elements
from ..discrete.fem.overshoot import least_refinement
from ..discrete.findings import Finding, warn_of_worst
from ..discrete.operator import FineOperator
from ..discrete.solved_load import Answer
from ..grid import point_text
from ..multiscale.basis.basis import Basis
from ..multiscale.elements.modes import smallest_dropped
from . import leaky_floors as floors
from .system import LinearSystem
from .unnamed_wells import steady_findings

_ENERGY_SHARE = 0.05
_POINT_SHARE = 0.05  # of the field's range
_OVERSHOOT_SHARE = 0.02  # of the same
_ROUNDING = 1e-9  # of the field's largest value
_CONTRAST = 1e16


class _Look(NamedTuple):
    answer: Answer
    low: float
    high: float
    tolerance: float

    def margin(self, share: float) -> float:
        """That share of the field's range, or its rounding if that is more."""
        return max(share * (self.high - self.low), _ROUNDING * max(-self.low, self.high))


class Doubts:
    """Looks at each answer, and keeps the worst of each kind. All methods are collective."""

    def __init__(self, basis: Basis | None = None) -> None:
        self._basis = basis
        self._found: dict[str, list[Finding]] = defaultdict(list)

    def examine(
        self,
        answers: Sequence[Answer],
        ranges: np.ndarray,
        tolerances: Sequence[float],
        corrections: Mapping[int, np.ndarray] = MappingProxyType({}),
    ) -> None:
        """`ranges` come from `value_ranges`, and `tolerances` are what each was iterated to.

        The estimate's `corrections` go by position. Those within `notable_moves` may be left out.
        """
        for answer in answers:
            self._found["floor"] += floors.of_answer(answer)
        looks = zip(answers, *ranges.T.tolist(), tolerances, strict=True)
        left = {k: _Look(*look) for k, look in enumerate(looks)}
        left = {k: look for k, look in left.items() if not self._judge_estimate(look)}
        if moved := {k: look for k, look in left.items() if k in corrections}:
            for k in self._judge_points(moved, corrections):
                del left[k]
        if isinstance(answers[0].operator, ElementOperator):  # volumes keep the maximum principle
            self._judge_ranges(answers[0].operator, list(left.values()))

    def examine_controls(
        self, system: LinearSystem, loads: Sequence[CheckedLoad], batch: Batch
    ) -> None:
        """`batch` has the answers to the `loads`."""
        self._found["idle"] += steady_findings(system, loads, batch)

    def warn(self) -> None:
        for findings in self._found.values():
            warn_of_worst(findings)

    def _note(self, kind: str, answer: Answer, size: float, text: str) -> None:
        self._found[kind].append(Finding(answer.name, size, text))

    def _is_worst(self, kind: str, size: float) -> bool:
        return all(size > finding.size for finding in self._found[kind])

    def _judge_estimate(self, look: _Look) -> bool:
        answer, tolerance = look.answer, look.tolerance if look.tolerance < math.inf else 0.0
        if answer.estimate is None or answer.estimate <= max(_ENERGY_SHARE, tolerance):
            return False
        assert self._basis is not None
        if math.isnan(answer.estimate):
            text = f"the error of load '{answer.name}' could not be estimated, so do not trust it"
            self._note("unknown", answer, 0.0, f"{text}: lower the contrast, with {advice.floor()}")
        else:
            text = f"load '{answer.name}' has an estimated error of {answer.estimate:.0%}"
            remedy = f"Pass {advice.option('tolerance', '1e-3')}"
            remedy += (
                _better_basis(self._basis) if self._is_worst("energy", answer.estimate) else ""
            )
            self._note("energy", answer, answer.estimate, f"{text}. {remedy}")
        return True

    def _judge_points(
        self, looks: Mapping[int, _Look], corrections: Mapping[int, np.ndarray]
    ) -> list[int]:
        """Returns the positions of those whose correction moves some point far."""
        assert self._basis is not None
        operator, probes = self._basis.operator, points_among(self._basis.probes)
        ends = [_ends(operator, corrections[k], look.answer.hidden) for k, look in looks.items()]
        largest = dict(zip(looks, operator.team.max(ends).max(axis=1).tolist(), strict=True))
        far = [k for k, look in looks.items() if largest[k] > look.margin(_POINT_SHARE)]
        if not far:
            return far
        found = operator.reader.locate(probes)
        at_probes = operator.team.sum(
            [looks[k].answer.own_values(corrections[k], found) for k in far]
        )
        for k, moves in zip(far, np.nan_to_num(np.abs(at_probes)), strict=True):
            (answer, low, high, tolerance), place = looks[k], ""
            is_probe = moves.max(initial=0.0) > _POINT_SHARE * (high - low)
            move = moves.max() if is_probe else largest[k]
            share = move / max(high - low, move)
            if is_probe:
                place = f"the probe at {point_text(probes[moves.argmax()])}"
            elif self._is_worst("points", share):  # the others' places are not shown
                nodes = np.argwhere(np.abs(corrections[k].reshape(answer.field.shape)) == move)
                place = f"u at {point_text(operator.layout.first_point(nodes))}"
            tighter = advice.option("tolerance", f"{min(1e-6, tolerance / 100):g}")
            self._note(
                "points",
                answer,
                share,
                f"in load '{answer.name}', {place} is off by about {move:.3g}, {share:.0%} of the "
                f"field's range, though the estimated energy error is only {answer.estimate:.1e}. "
                f"For point values, pass {tighter}",
            )
        return far

    def _judge_ranges(self, operator: FineOperator, looks: Sequence[_Look]) -> None:
        """Without sinks `u` stays above the boundary's lowest level, and without sources below."""
        beyond = np.zeros((len(looks), 2))  # how far each field goes below and above those levels
        for own, look in zip(beyond, looks, strict=True):
            least, most = look.answer.boundary.levels
            if least <= most:
                own[:] = least - look.low, look.high - most
                own *= own > look.margin(_OVERSHOOT_SHARE)
        if not beyond.any():
            return
        is_pushed = np.zeros(beyond.shape, int)
        for k, side in np.argwhere(beyond):
            is_pushed[k, side] = _pushes_beyond(looks[k].answer, side)
        beyond *= operator.team.max(is_pushed) == 0
        for k in np.flatnonzero(beyond.any(axis=1)):
            self._note_overshoot(looks[k], beyond[k])

    def _note_overshoot(self, look: _Look, beyond: np.ndarray) -> None:
        (answer, low, high, tolerance), margin = look, look.margin(_OVERSHOOT_SHARE)
        offset, worst = answer.boundary.offset, beyond.max() / (high - low or beyond.max())
        bounds = np.where(beyond > 0, answer.boundary.levels, [-math.inf, math.inf]).tolist()
        broken = [
            f"{way} {level + offset:.6g}"
            for way, level in zip(("below", "above"), bounds, strict=True)
            if math.isfinite(level)
        ]
        # The advice takes a pass over the medium, and only that for the worst load is shown.
        is_worst = self._is_worst("range", worst)
        remedy = _advice_on_overshoot(answer, bounds, margin) if is_worst else ""
        if answer.estimate is None and tolerance == math.inf:
            tighter = advice.option("tolerance", "1e-6")
            remedy = f"Pass {tighter}, and see if it stays so. If it does: {remedy}"
        self._note(
            "range",
            answer,
            worst,
            f"in load '{answer.name}', u runs from {low + offset:.6g} to {high + offset:.6g}, but "
            f"by the maximum principle it cannot go {' or '.join(broken)}. {remedy}",
        )


def value_ranges(operator: FineOperator, batch: Batch) -> np.ndarray:
    """Each field's lowest and highest value that has a meaning, as `(loads, 2)`. Collective."""
    hidden = [None] * len(batch) if batch.hidden is None else batch.hidden
    ends = [_ends(operator, field, own) for field, own in zip(batch.fields, hidden, strict=True)]
    return operator.team.max(ends) * [-1, 1]


def _ends(operator: FineOperator, field: np.ndarray, hidden: np.ndarray | None) -> list[float]:
    """On this rank, how far it reaches below zero, and how far above."""
    shown = operator.shown(field)
    if hidden is not None:
        shown = shown[~operator.shown(hidden)]
    return [-shown.min(initial=math.inf), shown.max(initial=-math.inf)]


def notable_moves(ranges: np.ndarray) -> np.ndarray:
    """For fields with these `value_ranges`: no correction that is smaller gets a warning."""
    return _POINT_SHARE * (ranges[:, 1] - ranges[:, 0])


def _pushes_beyond(answer: Answer, side: int) -> bool:
    """Whether our part of the load drives `u` below the lowest level (0), or above the highest."""
    terminals, load = answer.operator.terminals, answer.load
    slack: float | np.ndarray = 0.0
    if terminals.has_robin:
        leak = answer.boundary.levels[side] * np.asarray(terminals.pulls.sum(axis=0)).ravel()
        load, slack = load - leak, _ROUNDING * np.abs(leak)
    return bool((load > slack if side else load < -slack).any())


def _advice_on_overshoot(answer: Answer, bounds: list[float], margin: float) -> str:
    """Why the field leaves its `bounds` by more than `margin`, and the remedies, best first."""
    operator = as_elements(answer.operator)
    if operator.contrast > _CONTRAST:
        return _advice(
            "The contrast is too high for double precision",
            [f"raise the smallest values with {advice.floor()}", "make them zero"],
        )
    excess = np.abs(answer.field - np.clip(answer.field, bounds[0], bounds[1]))
    excess = np.nan_to_num(answer.masked(excess))
    factors, is_flat = least_refinement(
        excess, margin, bool(answer.wells), operator.subdomain, operator.layout
    )
    cause = "Flat cells cause this" if is_flat else "The cells are too large for this case"
    remedies = [refine_remedy(factors if max(factors) > 1 else 2)]
    if operator.subdomain.coefficient.ndim < operator.grid.dim + 2:
        remedies.insert(
            0, f"set {advice.setting('discretization', 'volumes')}, which never overshoots"
        )
    return _advice(cause, remedies) + ". Rough media may need a second round of refining"


def _advice(cause: str, remedies: list[str]) -> str:
    return f"{cause}: {', or '.join(remedies)}"


def _better_basis(basis: Basis) -> str:
    """A change of the method that lowers the error, from the settings that it has."""
    settings = basis.settings
    if not settings.kind.is_continuous:
        return f", or rebuild with {advice.setting('basis', 'stabilized')}"
    if settings.modes and smallest_dropped(basis.elements, basis.operator.team) < 0.1:
        return ", or rebuild without modes, so that each element keeps as many as it needs"
    usual = settings.kind.layers[len(settings.block)]
    if settings.layers < min(usual, max(basis.operator.layout.coarse.counts) - 1):
        return f", or rebuild with {advice.setting('layers', settings.layers + 1)}"
    return ""
