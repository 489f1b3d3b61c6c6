"""Reports of source estimates, evoked responses and connectivity."""
