"""What every part relies on: errors, checks, compilation, execution and storage."""
