"""Kafka, for the cluster and its bridge. Only `records` works without the extra."""
