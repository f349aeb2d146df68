"""Finds the format of a file or payload, and turns its fields into samples."""
