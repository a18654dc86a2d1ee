"""Builds the Tanner graph that BP sweeps, and turns BP's options into integers."""
