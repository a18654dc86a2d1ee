"""Adapters for sinter, CUDA-Q QEC and scripts written for ldpc."""
