"""Measures logical error rates by sampling shots, here or on a cluster."""
