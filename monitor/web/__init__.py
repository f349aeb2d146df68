"""The page, the JSON API and the metrics that the agent serves."""
