"""The cells of a model: their elevations, and the conductances and storage of DIS, NPF, HFB, STO.

Arrays are in MODFLOW's order here, `[layer, row, column]`. The formulas are those of Langevin and
others (2017), "Documentation for the MODFLOW 6 Groundwater Flow Model".
"""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property
from typing import Any, NoReturn

import numpy as np

from ... import advice
from ...errors import InputError
from .heads import cell_text
from .simulation import Flow, option, periods_of

_THINNEST = 1e-5  # of the model's height: what a cell is given where MODFLOW's has no thickness
_CORNER = 1e-6  # of the saturation
_PASSING = 1e-6  # the resistance of a cell that only passes flow down, over that of the one above


def need_heads(cause: str) -> NoReturn:
    how = advice.either("--set modflow.heads=FILE.hds", 'heads="FILE.hds"')
    raise InputError(
        f"{cause}, so it is not linear. Run MODFLOW once, and pass its head file as {how}: "
        "the model is then linearized about those heads"
    )


def refuse(bad: np.ndarray, fault: str) -> None:
    if bad.any():
        raise InputError(f"{fault} in {cell_text(np.argwhere(bad)[0])}")


def pairs(values: np.ndarray, axis: int) -> tuple[np.ndarray, np.ndarray]:
    """Views of the values before and after each inner face across an axis."""
    before = (slice(None),) * axis
    return values[(*before, slice(-1))], values[(*before, slice(1, None))]


class Aquifer:
    """`heads` are those to linearize about, with NaN in dry cells."""

    def __init__(self, flow: Flow, heads: np.ndarray | None) -> None:
        self._flow, self._npf, self.heads = flow, flow.package("npf"), heads
        dis, self.shape = flow.package("dis"), shape_of(flow)
        self.delr, self.delc = (np.array(x.array, float).ravel() for x in (dis.delr, dis.delc))
        self.areas = np.outer(self.delc, self.delr)
        self.domain = self._array(dis.idomain, 1)
        self.surfaces = np.concatenate([dis.top.array[None], self._array(dis.botm)]).astype(float)
        self.tops, self.bottoms = pairs(self.surfaces, 0)
        self.active = self.domain > 0
        refuse(self.active & ~(self.tops > self.bottoms), "the layers cross, or only touch,")
        self.thickness = np.where(self.active, self.tops - self.bottoms, 1.0)
        self.start = self._array(flow.package("ic").strt)

        kinds = self._array(self._npf.icelltype, 0)
        is_held = (kinds < 0) & (option(self._npf, "thickstrt") is not None)
        self.converts = self.active & (kinds != 0) & ~is_held
        if heads is None and self.converts.any():
            need_heads("it has a water table (ICELLTYPE in NPF)")
        #: The saturated share of each cell, in the conductances that never change and in all.
        self.first_share = np.where(is_held, self.saturation(self.start), 1.0)
        refuse(self.active & (self.first_share == 0), "THICKSTRT leaves no thickness")
        self.share, self.live = self.first_share, self.active
        if heads is not None:
            is_dry = self.active & np.isnan(heads)
            refuse(is_dry & ~self.converts, "the head file is of another model: it has no head")
            wet = _smoothed(self.saturation(heads)) if flow.is_newton else self.saturation(heads)
            self.share = np.where(self.converts, wet, self.first_share)
            self.live = self.active & ~is_dry & (flow.is_newton | (self.share > 0))
            self._check_perched(heads)

    def _array(self, data: Any, default: Any = None) -> np.ndarray:
        values = data.array if data.has_data() else default
        if values is None:
            raise InputError(f"it lacks the array {data.structure.name.upper()}")
        return np.broadcast_to(values, self.shape)

    def saturation(self, heads: np.ndarray) -> np.ndarray:
        return np.nan_to_num(np.clip((heads - self.bottoms) / self.thickness, 0, 1))

    def _check_perched(self, heads: np.ndarray) -> None:
        if option(self._npf, "perched") is not None:
            is_under = np.roll(self.live | self.passing, 1, axis=0) & self.live & self.converts
            is_under[0] = False
            refuse(is_under & (heads < self.tops), "PERCHED cannot be expressed, and it acts")

    @cached_property
    def _above(self) -> np.ndarray:
        """Per cell, the nearest layer at or above it that does not merely pass flow down, or 0."""
        layers = np.arange(self.shape[0])[:, None, None]
        return np.maximum.accumulate(np.where(self.domain < 0, 0, layers), axis=0)

    @cached_property
    def passing(self) -> np.ndarray:
        """The cells of a negative IDOMAIN that join a live cell above to one below."""
        found = (self.domain < 0) & np.take_along_axis(self.live, self._above, 0)
        found[-1] = False
        for layer in range(self.shape[0] - 2, -1, -1):
            found[layer] &= found[layer + 1] | self.live[layer + 1]
        return np.asarray(found)

    @cached_property
    def elevations(self) -> np.ndarray:
        """The surfaces, with a thickness in every cell. Those of inactive cells may be anything."""
        is_known = np.pad(self.active, ((1, 0), (0, 0), (0, 0)))
        is_known[:-1] |= self.active
        if not is_known.any():
            raise InputError("none of its cells is active")
        known = self.surfaces[is_known]
        steps = _THINNEST * np.ptp(known) * np.arange(len(is_known))[:, None, None]
        raised = np.where(is_known, self.surfaces + steps, np.nan)
        highest = np.take_along_axis(raised, is_known.argmax(axis=0)[None], 0)[0]
        raised[0] = np.where(np.isnan(highest), known.mean(), highest)
        return np.asarray(np.fmin.accumulate(raised, axis=0) - steps)

    @cached_property
    def heights(self) -> np.ndarray:
        return -np.diff(self.elevations, axis=0)

    @cached_property
    def _conductivities(self) -> list[np.ndarray]:
        """Across the layers, the rows and the columns. They are 1 in inactive cells."""
        npf, found = self._npf, []
        for name in ("angle1", "angle2", "angle3"):
            angles = self._array(getattr(npf, name), 0.0)
            refuse(self.active & (angles != 0), f"{name.upper()} cannot be expressed, and is set")
        along = self._array(npf.k)
        for name in ("k33", "k22", "k"):
            values = along if name == "k" else self._array(getattr(npf, name), along)
            if getattr(npf, name).has_data() and option(npf, f"{name}overk") is not None:
                values = values * along
            is_sound = (values > 0) & np.isfinite(values)
            refuse(self.active & ~is_sound, f"{name.upper()} is not a positive number")
            found.append(np.where(self.active, values, 1.0))
        return found

    @cached_property
    def _wet(self) -> np.ndarray:
        """The thickness that conducts along a layer. NEWTON scales the link instead."""
        return np.asarray(
            self.thickness * (self.first_share if self._flow.is_newton else self.share)
        )

    @cached_property
    def _resistances(self) -> np.ndarray:
        """Across each cell's layer, times its area."""
        own = self.thickness * np.where(self.active, self.first_share, 1) / self._conductivities[0]
        return np.where(self.passing, _PASSING * np.take_along_axis(own, self._above, 0), own)

    def coefficient(self, axis: int) -> np.ndarray:
        """What gives MODFLOW's harmonic conductances on cells of our `heights`."""
        if axis == 0:
            return np.asarray((self.live | self.passing) * self.heights / self._resistances)
        return np.asarray(self.live * self._conductivities[axis] * self._wet / self.heights)

    def _widths(self, axis: int) -> np.ndarray:
        lines = (self.heights, self.delc[:, None], self.delr)
        return np.broadcast_to(lines[axis], self.shape)

    def _face_areas(self, axis: int) -> np.ndarray:
        return np.asarray(self.areas * self.heights / self._widths(axis))

    def links(self, axis: int) -> np.ndarray:
        """The conductances of the inner faces across an axis."""
        with np.errstate(divide="ignore"):
            halves = self._widths(axis) / 2 / self._face_areas(axis) / self.coefficient(axis)
            bulk = sum(pairs(halves, axis)) / self.factors(axis)
        areas = sum(pairs(self._face_areas(axis), axis)) / 2
        return np.asarray(1 / (bulk + self.barriers[axis][0] / areas))

    def connections(self) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
        """Per axis, pairs of live flat cells and their conductances. They skip passing cells."""
        numbers = np.arange(self.live.size).reshape(self.shape)
        for axis in range(3):
            (first, second), links = pairs(numbers, axis), self.links(axis)
            used = (links > 0) & pairs(self.live, axis)[1]
            if axis == 0:
                resistances = 1 / np.where(links > 0, links, np.inf)
                for layer in range(1, len(links)):
                    resistances[layer] += resistances[layer - 1] * self.passing[layer]
                first = np.take_along_axis(numbers, self._above, 0)[:-1]
                links = 1 / np.where(used, resistances, np.inf)
            yield first[used], second[used], links[used]

    @property
    def averaging(self) -> str:
        return str(option(self._npf, "alternative_cell_averaging") or "").lower()

    def factors(self, axis: int) -> np.ndarray:
        """On the links of the inner faces across an axis, where they are not harmonic."""
        factors, is_open = self.barriers[axis][1], np.logical_and(*pairs(self.live, axis))
        if axis == 0:
            return self._variable_factors() * factors
        if self._flow.is_newton and self.heads is not None:
            shares = pairs(np.where(self.converts, self.share, 1.0), axis)
            factors = factors * np.where(np.greater(*pairs(self.heads, axis)), *shares)
        if self.averaging:
            with np.errstate(all="ignore"):
                factors = factors * np.where(is_open, self._other_mean(axis), 1.0)
        return np.where(is_open, factors, 1.0)

    def _variable_factors(self) -> np.ndarray | float:
        """With VARIABLECV the upper cell counts as far as it is wet, and with DEWATERED both do."""
        if (words := option(self._npf, "cvoptions")) is None:
            return 1.0
        whole = self._resistances
        wet = whole * np.where(self.converts & self.live, self.share, 1.0)
        lower = wet if "dewatered" in str(words).lower() else whole
        return np.asarray((whole[:-1] + whole[1:]) / (wet[:-1] + lower[1:]))

    def _other_mean(self, axis: int) -> np.ndarray:
        """The conductance by ALTERNATIVE_CELL_AVERAGING, over the harmonic one."""
        (k, l), (a, b) = pairs(self._conductivities[axis], axis), pairs(self._wet, axis)  # noqa: E741
        near, far = pairs(self._widths(axis), axis)
        means = {
            "logarithmic": _log_mean(k * a, l * b) / (near + far),
            "amt-lmk": _log_mean(k, l) * (a + b) / 2 / (near + far),
            "amt-hmk": (a + b) / 2 / (near / k + far / l),
        }
        return np.asarray(means[self.averaging] * (near / (k * a) + far / (l * b)))

    @cached_property
    def barriers(self) -> list[tuple[np.ndarray, np.ndarray]]:
        """Of HFB, per axis: the inner faces' resistances per area, and their links' factors."""
        shapes = [pairs(self.live, axis)[0].shape for axis in range(3)]
        found = [(np.zeros(shape), np.ones(shape)) for shape in shapes]
        wet = self.thickness * np.where(self.converts & (not self._flow.is_newton), self.share, 1)
        for first, second, value in self._barrier_rows():
            steps, face = np.abs(np.subtract(first, second)), tuple(np.minimum(first, second))
            if steps.sum() != 1 or steps[0]:
                raise InputError(
                    f"the HFB barrier at {cell_text(first)} is not between neighbours in one layer"
                )
            resistances, factors = found[steps.argmax()]
            if value <= 0:  # it multiplies the conductance, with the barriers before it
                factors[face] *= -value
                resistances[face] /= -value or 1.0
            elif self.live[first] and self.live[second]:
                ratio = (self.heights[first] + self.heights[second]) / (wet[first] + wet[second])
                if self._flow.is_newton and self.heads is not None:
                    upstream = first if self.heads[first] > self.heads[second] else second
                    ratio /= (self.share[upstream] or 1.0) if self.converts[upstream] else 1.0
                resistances[face] += ratio / value
        return found

    def _barrier_rows(self) -> list[Any]:
        if (package := self._flow.package("hfb")) is None:
            return []
        lists = {0: []} | {
            k: [] if (rows := package.stress_period_data.get_data(k)) is None else rows.tolist()
            for k in periods_of(package)
            if k < len(self._flow.lengths)
        }
        if changed := [k for k, rows in lists.items() if rows != lists[0]]:
            raise InputError(
                f"the HFB barriers change in stress period {changed[0] + 1}, and conductances "
                "that change cannot be expressed"
            )
        return list(lists[0])

    def capacity(self) -> np.ndarray:
        """Per volume of our cells."""
        package = self._flow.package("sto")
        stored = self._array(package.ss).astype(float)
        if option(package, "storagecoefficient") is None:
            stored = stored * self.thickness
        if (converts := self.active & (self._array(package.iconvert, 0) != 0)).any():
            if self.heads is None:
                need_heads("its storage changes at a water table (ICONVERT in STO)")
            share = self.saturation(self.heads)
            elastic = stored * share * (option(package, "ss_confined_only") is None)
            drained = self._array(package.sy) * (share > 0) + elastic
            stored = np.where(converts & (share < 1), drained, stored)
        refuse(self.live & ~(stored >= 0), "the storage is negative")
        return np.where(self.live, stored / self.heights, 0.0)


def shape_of(flow: Flow) -> tuple[int, ...]:
    dis = flow.package("dis")
    return tuple(int(count.get_data()) for count in (dis.nlay, dis.nrow, dis.ncol))


def _smoothed(share: np.ndarray) -> np.ndarray:
    """NEWTON rounds off the corners at 0 and 1, which counts in a cell that is nearly dry."""
    near = np.minimum(share, 1 - share)
    rounded = np.where(near < _CORNER, near**2 / (2 * _CORNER), near - _CORNER / 2) / (1 - _CORNER)
    return np.where(share < 0.5, rounded, 1 - rounded)


def _log_mean(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """Like MODFLOW, it takes the plain mean of values within half a percent."""
    return np.where(np.abs(b / a - 1) > 0.005, (b - a) / np.log(b / a), (a + b) / 2)
