"""The commands that work on finished recordings: `check` and `suggest`."""
