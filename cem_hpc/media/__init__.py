"""Values per cell from users' files and from generators. Nothing here needs MPI."""

from .describe import describe_file
from .options import KEYS
from .view import CellView, open_cells

__all__ = ["KEYS", "CellView", "describe_file", "open_cells"]
