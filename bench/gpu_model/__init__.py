"""A model of the CUDA engine from end to end. Nothing that it gives was measured on a GPU."""
