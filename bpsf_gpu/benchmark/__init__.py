"""Compares decoders on the same shots."""
