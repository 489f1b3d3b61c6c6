"""From waveforms and recordings to signed readings."""
