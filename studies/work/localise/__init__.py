"""The work of `gradkit localise`."""
