"""Checks of the Rust core against the NumPy reference and the published tables."""
