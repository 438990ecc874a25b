"""The trace and its verdict."""
