"""Simulated brain activity, and experiments that record it through an array."""
