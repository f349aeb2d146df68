"""Whether equal readings come from a sensor at rest, or from one that has stuck."""
