"""What the user describes: medium, boundary, loads and method. Nothing here needs MPI."""
