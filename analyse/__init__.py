"""Analysis of recordings: cancellation, localisation, evoked responses, connectivity."""
