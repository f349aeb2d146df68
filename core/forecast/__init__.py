"""Where a settling signal is heading, and when it will be certified. No test rests on it."""
