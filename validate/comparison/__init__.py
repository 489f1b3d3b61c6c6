"""Measured against predicted, and the verdict."""
