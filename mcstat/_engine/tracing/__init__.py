"""Running a NumPy function on stand-in arrays, to obtain its graph."""

# Importing these fills the tables of NumPy functions that a tracer consults.
from mcstat._engine.tracing import arranging, composites, indexing, linear_algebra, reductions, ufuncs

__all__ = ["arranging", "composites", "indexing", "linear_algebra", "reductions", "ufuncs"]
