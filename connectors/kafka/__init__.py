"""Kafka, for the cluster and its bridge. Only `keys` and `records` work without the extra."""
