"""Turns results into text and plots."""
