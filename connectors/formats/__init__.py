"""Turns bytes into samples."""
