"""Diagnostics: arrays in, numbers out."""
