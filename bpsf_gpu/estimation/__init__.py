"""Estimates rates too low to sample, from shots with chosen numbers of faults."""
