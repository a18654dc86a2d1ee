"""Reads an error model from matrices or from Stim, and checks it."""
