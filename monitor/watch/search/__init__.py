"""When to look, and which events a look brings."""
