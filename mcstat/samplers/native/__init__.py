"""What native samplers are made of."""
