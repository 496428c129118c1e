"""Runs the steps of a plan: in batches, by the procedure, with control runs and searches."""
