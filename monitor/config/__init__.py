"""The models that flags and TOML files fill, and the checks on them."""
