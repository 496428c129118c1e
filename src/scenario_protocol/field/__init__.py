"""Real data: track sheets and accident tables."""
