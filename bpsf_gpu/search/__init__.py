"""Builds the tables and the parameters of the predecoder and the search."""
