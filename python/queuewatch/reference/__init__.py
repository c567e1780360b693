"""Plain NumPy versions of every method, written from the formulas.

They share no code with the Rust core, and they are slow. Use them to read a method, or to check a result.
"""
