"""Containers: what lies between a file and the bytes of its table. Nothing is unpacked to disk."""
