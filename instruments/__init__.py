"""Instrument drivers by role, and the virtual bench."""
