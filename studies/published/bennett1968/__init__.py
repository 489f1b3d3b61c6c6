"""Bennett (1968): statistics of the visual evoked response."""
