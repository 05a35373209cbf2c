"""A stored array as the domain sees it: turned, cropped, mapped and refined, a box at a time."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from ..checks import cell_counts
from ..errors import InputError
from ..grid import Box
from .decks.schedule import Table, read_schedule
from .decks.units import Units
from .decks.wells import WellPlacer
from .faces import FACES, NET_TO_GROSS, factors_on_faces, factors_on_halves
from .faults import Inspector
from .limits import check_memory
from .options import Options
from .placement import Placement
from .scratch import parsed_once
from .source import Slices, Source, blamed_on, box_of, pieces, warn
from .values import Conversion


class CellView:
    """Steps, in order: `axes`, `crop`, `layer`, `flip`, the mapping of values, and `refine`."""

    def __init__(
        self, source: Source, options: Options, path: Path, dim: int, signed: bool = False
    ) -> None:
        self._source, self._options, self.path = source, options, path
        self.format = source.format
        #: All that it reads, which no output may replace.
        self.files = (path, *source.files) if "file" in options else ()
        self._place = place = Placement(source, options, dim)
        slowest = max(place.stored_axes) if source.x_fastest else min(place.stored_axes)
        self._slowest = place.stored_axes.index(slowest)
        #: The cell counts before `refine`.
        self.counts = place.counts
        #: The box's lengths and its lowest corner, if the file states them.
        self.size, self.origin = place.size, place.origin
        #: Whether a case takes that corner without being asked to.
        self.keeps_origin = source.keeps_origin
        #: Whether the last axis points down, as a deck's does unless it is turned or mirrored.
        self.z_is_depth = place.ends_in_depth
        #: The keywords of a deck that `face_factors` and `net_to_gross` stand for, as far as they
        #: change the flow. `read` does not apply them.
        self.volume_keywords = source.volume_keywords
        #: The units of a deck, and None for any other file.
        self.deck_units = Units(**source.details["units"]) if "units" in source.details else None

        self._rank = len(source.shape) - len(place.taken)
        self._components = place.kept
        if self._rank and not source.named_components:
            self._components = place.stored_axes
            if source.space is None and place.is_turned:
                warn(path, ["axes reorders the components too, along with their axes"])
        cells = [n * factor for n, factor in zip(self.counts, place.refine, strict=True)]
        self.shape = (*cell_counts(cells, "the medium's shape"), *[dim] * self._rank)
        if source.is_colour and "labels" not in options:
            raise InputError('it is in colour: map the colours, as in labels = { "#ff0000" = 1e4 }')
        self._convert = Conversion(source, options, self._rank)
        self._inspector = Inspector(self._convert, options, source.is_colour, signed)
        self._is_cleared = False
        #: Whether the user has been told that `volume_keywords` are not applied.
        self.has_warned = False

    @property
    def widths(self) -> tuple[np.ndarray, ...] | None:
        """The widths of the cells along each axis, equal or not, if the file states them."""
        return None if self.size is None else self._place.widths(self.size)

    def graded_widths(self, size: Sequence[float]) -> tuple[np.ndarray, ...] | None:
        """The widths once the box is stretched to `size`, or None if the cells are equal.

        A file may grade an axis without stating a size, as a deck with DZ alone does.
        """
        return self._place.widths(size) if self._place.is_graded else None

    def read(self, box: Slices) -> np.ndarray:
        """The values on a box of cells, as a new array of floats. Little else is held meanwhile."""
        wanted = box_of(box)
        shape = wanted.shape + self.shape[len(box) :]
        with blamed_on(self.path):
            check_memory(8.0 * math.prod(shape), "one rank's share of it", "use more nodes")
            result = np.empty(shape)
            for piece in pieces(wanted, self._slowest) if wanted.size else ():
                stored = np.ascontiguousarray(self._stored(self._place.unrefined(piece)))
                result[piece.within(wanted)] = self._place.refined(self._checked(stored), piece)
        if self._rank == 2:  # mirroring an axis changes the sign of its couplings
            result *= np.outer(self._place.signs, self._place.signs)
        return result

    def read_stored(self, box: Slices) -> np.ndarray:
        """The values on a box of cells as the file stores them, before they are mapped."""
        wanted = box_of(box)
        result = np.empty(wanted.shape)
        with blamed_on(self.path):
            for piece in pieces(wanted, self._slowest) if wanted.size else ():
                stored = self._stored(self._place.unrefined(piece))
                result[piece.within(wanted)] = self._place.refined(stored, piece)
        return result

    def face_factors(self, axis: int, box: Slices) -> np.ndarray:
        """The factor on the transmissibility from each cell of `box` to the next along `axis`.

        It comes from a deck's MULTX, TRANX and their kin, and its faults. It is 1 where there is
        none, and on the domain's sides. With `refine`, it keeps the resistance between the deck's
        centres.
        """
        wanted = box_of(box)
        if not wanted.size or FACES[self._place.stored_axes[axis]] not in self._source.companions:
            return np.ones(wanted.shape)
        with blamed_on(self.path):
            return factors_on_faces(self._source, self._place, axis, wanted)

    def net_to_gross(self, box: Slices) -> np.ndarray:
        """The factors on the half-transmissibilities of each cell of `box`, with a last axis of d.

        They are a deck's NTG along its two horizontal axes, and else 1, so they may as well
        multiply the diagonal that `read` gives. With `t = net_to_gross k area / (width / 2)` on
        either side of a face, its transmissibility is `face_factors / (1 / t1 + 1 / t2)`.
        """
        wanted = box_of(box)
        if not wanted.size or NET_TO_GROSS not in self._source.companions:
            return np.ones((*wanted.shape, len(box)))
        with blamed_on(self.path):
            return factors_on_halves(self._source, self._place, wanted)

    def warn_of_volume_keywords(self) -> None:
        """For a caller that opened the view with `volumes`, and then does not apply them."""
        if self.volume_keywords and not self.has_warned:
            self.has_warned = True
            note = (
                'set discretization = "volumes" under [method]. With finite elements these change '
                f"the flow, but are not applied: {', '.join(self.volume_keywords)}"
            )
            warn(self.path, [note])

    def deck_wells(self, size: Sequence[float] | None = None) -> dict[str, list[Table]]:
        """The connections of a deck's wells, on these cells. Warnings name what is not applied.

        Their lengths follow the domain's `size` into its unit, and their stated indices follow
        `scale` too. Each call parses the schedule, once per node.
        """
        if self.deck_units is None:
            raise InputError(f"{self.path} is no Eclipse deck, so it has no wells")
        path, medium, scale = self.path, self._source, self._options.get("scale", 1.0)
        placer = WellPlacer(self._place, self.deck_units, scale, size)
        with blamed_on(path):
            schedule = parsed_once(
                path, self._options, lambda: read_schedule(path, medium), "wells"
            )
            if not schedule.details["wells"]:
                raise InputError("it has no WELSPECS, so it has no wells")
            wells = placer.wells(schedule.details["wells"])
        warn(path, [*schedule.notes, *placer.notes()])
        return wells

    def survey(self, share: int = 0, shares: int = 1) -> tuple[float, float, int]:
        """Check one of several shares of the medium.

        Gives its least positive and its largest diagonal entry, and its cells that are all zero.
        """
        low, high, zeros = math.inf, 0.0, 0
        with blamed_on(self.path):
            for piece in itertools.islice(self._pieces(), share, None, shares):
                diagonal = self._convert.diagonal(self._checked(self._stored(piece)))
                conducts = diagonal > 0
                least = diagonal.min()
                low = min(low, least if least > 0 else np.where(conducts, diagonal, low).min())
                high = max(high, diagonal.max())
                zeros += piece.size - int(np.count_nonzero(conducts.any(axis=-1)))
        return low, high, zeros * math.prod(self._place.refine)

    def _pieces(self) -> Iterator[Box]:
        return pieces(Box.of(self.counts), self._slowest)

    def _stored(self, box: Box) -> np.ndarray:
        """The stored values on a box of unrefined cells, with the domain's axes."""
        values = self._place.fetch(self._source.fetch, box)
        for axis in range(len(self.counts), values.ndim):
            values = values.take(self._components, axis)
        return values

    def _checked(self, stored: np.ndarray) -> np.ndarray:
        values = self._convert(stored)
        if not self._is_cleared and self._inspector.is_suspect(stored, values):
            self._inspector.judge((piece, self._stored(piece)) for piece in self._pieces())
            self._is_cleared = True
        return values
