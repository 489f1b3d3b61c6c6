"""Reports of calibrations and validations."""
