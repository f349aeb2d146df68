"""Estimates of the trend: by a kernel at each point, or by a line through each window."""
