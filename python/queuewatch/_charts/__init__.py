"""Streaming charts."""
