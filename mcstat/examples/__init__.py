"""Worked models with their data."""
