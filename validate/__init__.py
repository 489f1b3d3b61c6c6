"""Bench procedures, and measured calibration held against predicted."""
