"""NumPy functions as tapes."""
