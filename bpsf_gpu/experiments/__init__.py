"""Sampling, statistics, timing, peer decoders, plots and clusters. The commands call these."""
