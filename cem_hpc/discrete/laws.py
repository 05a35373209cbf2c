"""What a share's numbers do not tell: how they would change with the conductivity."""

from __future__ import annotations

from dataclasses import dataclass

from ..case.definition import Definition


@dataclass(frozen=True)
class Laws:
    """It is alike on all ranks, and a basis file holds it as JSON."""

    #: Per side and region, the power of `kappa` in each part's `b`; None if `b` is no such power.
    robin_powers: dict[str, list[float | None]]
    #: What the face factors are made of. A multiplier scales a link, and a contact is in series.
    has_contacts: bool
    has_multipliers: bool
    #: Per well, the cells whose index or `kh` is stated, and so does not follow the conductivity.
    stated_cells: dict[str, list[list[int]]]

    @classmethod
    def of(cls, problem: Definition) -> Laws:
        formulas = {side: [part.b for part in parts] for side, parts in problem.parts.items()}
        formulas |= {region.name: [region.b] for region in problem.regions}
        powers = {
            name: [0.0 if b is None else b.power_of("kappa") for b in own]
            for name, own in formulas.items()
        }
        stated = {
            region.name: [
                list(map(int, c.cell))
                for c in region.well.connections
                if (c.index, c.kh) != (None, None)
            ]
            for region in problem.regions
            if region.well
        }
        has_multipliers = bool(set(problem.volume_keywords) - {"NTG"})
        return cls(powers, bool(problem.contacts), has_multipliers, stated)
