"""Samples in the cells of a regular grid, and what their steps can hide."""
