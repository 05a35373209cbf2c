"""Text files: tables, flat lists, rows of coordinates, and ESRI and GSLIB grids."""
