"""Values per cell from users' files and from generators. Nothing here needs MPI."""

from .decks.units import Units
from .describe import describe_file
from .opening import open_cells
from .options import KEYS
from .scratch import withdraw_scratch
from .view import CellView

__all__ = ["KEYS", "CellView", "Units", "describe_file", "open_cells", "withdraw_scratch"]
