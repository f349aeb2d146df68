"""Decisions on simulated streams, beside those of the methods that people run today."""
