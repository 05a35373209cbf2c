"""Values per cell from users' files and from generators. Nothing here needs MPI."""

from .describe import describe_file
from .options import KEYS
from .view import open_cells

__all__ = ["KEYS", "describe_file", "open_cells"]
