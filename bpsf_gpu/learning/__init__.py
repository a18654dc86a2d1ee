"""Learns the probabilities of a model's errors from detection events alone. docs/learning.md gives the method."""
