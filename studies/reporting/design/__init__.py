"""Reports of searches for gradiometers, grids and arrays."""
