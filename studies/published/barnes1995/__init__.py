"""Barnes (1995): wire-grid calibration and adaptive noise cancellation."""
