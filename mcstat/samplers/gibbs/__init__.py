"""Samplers that move a target block by block, and the exact draws that serve as blocks."""
