"""The long-running agent: sources in, watches, the store, sinks out."""
