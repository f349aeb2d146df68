"""How large the noise is, and how long it remembers."""
