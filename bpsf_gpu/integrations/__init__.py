"""Adapters for sinter, CUDA-Q QEC, qldpc and scripts written for ldpc."""
