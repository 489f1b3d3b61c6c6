"""Darcey (1979): source localisation from scalp potentials."""
