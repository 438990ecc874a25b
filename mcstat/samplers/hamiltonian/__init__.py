"""Samplers that follow the gradient: NUTS, HMC and Langevin, with the dynamics and warm-up that they share."""
