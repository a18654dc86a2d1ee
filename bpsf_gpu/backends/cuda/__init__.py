"""Launches the kernels in kernels/cuda through CuPy."""
