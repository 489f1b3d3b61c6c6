"""Singh (1991): planar gradiometers and source analysis."""
