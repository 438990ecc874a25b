"""Densities, draws, supports and their transforms."""
