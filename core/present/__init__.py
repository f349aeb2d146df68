"""Criteria and results in words and pictures."""
