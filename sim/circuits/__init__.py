"""Pick-up circuits."""
