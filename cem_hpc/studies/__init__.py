"""What is built on many solves: histories in time, sensitivities and upscaling."""
