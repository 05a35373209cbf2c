"""The systems of units that a deck may be written in."""

from __future__ import annotations

from dataclasses import dataclass, replace

_FOOT, _DAY, _ATMOSPHERE = 0.3048, 86400.0, 101325.0
MILLIDARCY = 1e-10 / _ATMOSPHERE  # in m²; all systems give permeabilities in it
CENTIPOISE = 1e-3  # in Pa s; all systems give viscosities in it


@dataclass(frozen=True)
class Units:
    """A deck's units, each as its size in SI units."""

    system: str  # "METRIC", "FIELD", "LAB" or "PVT-M"
    length: float  # of the grid, which GRIDUNIT may set apart from the system's
    pressure: float
    time: float
    volume: float  # of fluid in the reservoir

    @property
    def darcy(self) -> float:
        """Darcy's constant: the rate through 1 mD × 1 length, at 1 cP and a unit pressure drop."""
        return MILLIDARCY * self.length * self.pressure * self.time / (CENTIPOISE * self.volume)


SYSTEMS = {
    units.system: units
    for units in (
        Units("METRIC", 1.0, 1e5, _DAY, 1.0),
        Units("FIELD", _FOOT, 6894.757293168361, _DAY, 0.158987294928),
        Units("LAB", 0.01, _ATMOSPHERE, 3600.0, 1e-6),
        Units("PVT-M", 1.0, _ATMOSPHERE, _DAY, 1.0),
    )
}
GRID_UNITS = {"METRES": 1.0, "FEET": _FOOT, "CM": 0.01}


def units_of(system: str, grid_unit: str | None) -> Units:
    units = SYSTEMS[system]
    return replace(units, length=GRID_UNITS.get(grid_unit or "", units.length))
