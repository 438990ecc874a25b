"""Targets and models."""
