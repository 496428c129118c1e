"""Scores, weights, gates, baselines and realism: pure functions of the results."""
