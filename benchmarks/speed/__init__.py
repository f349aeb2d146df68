"""Speed, each time beside something else in the same run. Linux only."""
