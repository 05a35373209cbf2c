"""What may mislead in the answers to some loads. Each kind gets one warning, with its remedy."""

from __future__ import annotations

import math
import warnings

import numpy as np

from .. import advice
from ..case.domain import refine_remedy
from ..discrete.answer import Answer
from ..discrete.fem.operator import ElementOperator, as_elements
from ..discrete.fem.overshoot import least_refinement
from ..discrete.operator import FineOperator
from ..errors import InputWarning
from ..grid import point_text
from ..multiscale.basis.basis import Basis
from ..multiscale.elements.modes import smallest_dropped

_ENERGY_SHARE = 0.05
_POINT_SHARE = 0.05  # of the field's range
_OVERSHOOT_SHARE = 0.02  # of the same
_ROUNDING = 1e-9  # of the field's largest value
_CONTRAST = 1e16


class Doubts:
    """Looks at each answer, and keeps the worst of each kind. All methods are collective."""

    def __init__(self, basis: Basis | None = None) -> None:
        self._basis = basis
        self._worst: dict[str, tuple[float, str]] = {}
        self._counts: dict[str, int] = {}

    def examine(
        self,
        answer: Answer,
        ends: np.ndarray,
        correction: np.ndarray | None = None,
        tolerance: float | None = None,
    ) -> None:
        """`ends` are the field's, from `value_ranges`, and `tolerance` is what it was iterated to.

        `correction` is the estimate's. It may be left out if it is within the `notable_moves`.
        """
        low, high = ends.tolist()
        if answer.estimate is not None and self._judge_estimate(answer, tolerance):
            return
        if correction is not None and self._judge_points(answer, correction, low, high, tolerance):
            return
        is_sure = self._basis is None or answer.estimate is not None or tolerance is not None
        if isinstance(answer.operator, ElementOperator):  # volumes keep the maximum principle
            self._judge_range(answer, low, high, is_sure)

    def warn(self) -> None:
        for kind, (_, text) in self._worst.items():
            others = self._counts[kind] - 1
            text += f". The same goes for {others} more load(s)" * bool(others)
            warnings.warn(text, InputWarning, stacklevel=1)

    def _note(self, kind: str, size: float, text: str) -> bool:
        self._counts[kind] = self._counts.get(kind, 0) + 1
        if self._is_worst(kind, size):
            self._worst[kind] = size, text
        return True

    def _is_worst(self, kind: str, size: float) -> bool:
        return kind not in self._worst or size > self._worst[kind][0]

    def _judge_estimate(self, answer: Answer, tolerance: float | None) -> bool:
        assert answer.estimate is not None and self._basis is not None
        if math.isnan(answer.estimate):
            return self._note(
                "unknown",
                0.0,
                f"the error of load '{answer.name}' could not be estimated, so do not trust it: "
                f"lower the contrast, with {advice.floor()}",
            )
        if answer.estimate <= max(_ENERGY_SHARE, tolerance or 0.0):
            return False
        return self._note(
            "energy",
            answer.estimate,
            f"load '{answer.name}' has an estimated error of {answer.estimate:.0%}. "
            f"Pass {advice.option('tolerance', '1e-3')}{_better_basis(self._basis)}",
        )

    def _judge_points(
        self,
        answer: Answer,
        correction: np.ndarray,
        low: float,
        high: float,
        tolerance: float | None,
    ) -> bool:
        hidden = None if answer.hidden is None else answer.hidden[None]
        ((down, up),) = value_ranges(answer.operator, correction[None], hidden).tolist()
        move, span = max(-down, up), high - low
        if not move > max(_POINT_SHARE * span, _ROUNDING * max(-low, high)):
            return False
        assert self._basis is not None
        probes = self._basis.probes
        moves = np.nan_to_num(np.abs(answer.at_points(correction, probes)))
        if moves.max(initial=0.0) > _POINT_SHARE * span:
            move, place = moves.max(), f"the probe at {point_text(probes[moves.argmax()])}"
        else:
            nodes = np.argwhere(np.abs(correction) == move)
            place = f"u at {point_text(answer.operator.layout.first_point(nodes))}"
        share = move / max(span, move)
        tighter = advice.option("tolerance", f"{min(1e-6, (tolerance or 1.0) / 100):g}")
        return self._note(
            "points",
            share,
            f"in load '{answer.name}', {place} is off by about {move:.3g}, {share:.0%} of the "
            f"field's range, though the estimated energy error is only {answer.estimate:.1e}. "
            f"For point values, pass {tighter}",
        )

    def _judge_range(self, answer: Answer, low: float, high: float, is_sure: bool) -> None:
        """Without sinks `u` stays above the boundary's lowest level, and without sources below."""
        least, most = answer.boundary.levels
        margin = max(_OVERSHOOT_SHARE * (high - low), _ROUNDING * max(-low, high))
        offset, broken, worst = answer.boundary.offset, [], 0.0
        bounds = [-math.inf, math.inf]  # those that are broken
        for sign, level, excess in ((1, least, least - low), (-1, most, high - most)):
            if least <= most and excess > margin and _pushes_one_way(answer, level, sign):
                broken.append(f"{'below' if sign > 0 else 'above'} {level + offset:.6g}")
                worst, bounds[sign < 0] = max(worst, excess / (high - low or excess)), level
        if not broken:
            return
        # The advice takes a pass over the medium, and only that for the worst load is shown.
        is_worst = self._is_worst("range", worst)
        remedy = _advice_on_overshoot(answer, bounds, margin) if is_worst else ""
        if not is_sure:
            tighter = advice.option("tolerance", "1e-6")
            remedy = f"Pass {tighter}, and see if it stays so. If it does: {remedy}"
        self._note(
            "range",
            worst,
            f"in load '{answer.name}', u runs from {low + offset:.6g} to {high + offset:.6g}, but "
            f"by the maximum principle it cannot go {' or '.join(broken)}. {remedy}",
        )


def value_ranges(
    operator: FineOperator, fields: np.ndarray, hidden: np.ndarray | None
) -> np.ndarray:
    """Each field's lowest and highest value that has a meaning, as `(loads, 2)`. Collective."""
    ends = np.empty((len(fields), 2))
    for k, field in enumerate(fields):
        shown = operator.shown(field)
        if hidden is not None:
            shown = shown[~operator.shown(hidden[k])]
        ends[k] = -shown.min(initial=math.inf), shown.max(initial=-math.inf)
    return operator.team.max(ends) * [-1, 1]


def notable_moves(ranges: np.ndarray) -> np.ndarray:
    """For fields with these `value_ranges`: no correction that is smaller gets a warning."""
    return _POINT_SHARE * (ranges[:, 1] - ranges[:, 0])


def _pushes_one_way(answer: Answer, level: float, sign: int) -> bool:
    """Whether the load on `u - level` has only this sign."""
    operator, load = answer.operator, answer.load
    slack: float | np.ndarray = 0.0
    if operator.has_robin:
        leak = level * np.asarray(operator.terminal_matrices()[1].sum(axis=0)).ravel()
        load, slack = load - leak, _ROUNDING * np.abs(leak)
    return not operator.team.any((load < -slack if sign > 0 else load > slack).any())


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
