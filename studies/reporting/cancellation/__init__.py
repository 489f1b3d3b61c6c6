"""Reports of noise and its cancellation."""
