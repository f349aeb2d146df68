"""Sources, sinks and formats. Knows no statistics, and has no public Python names."""
