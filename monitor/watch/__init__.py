"""Turns samples into events. It does no I/O, and reads no clock."""

from stablewatch.monitor.old_pickles import former_home

__getattr__ = former_home(__name__)
