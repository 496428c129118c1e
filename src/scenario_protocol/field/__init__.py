"""Runs that were measured on a test track, and the sheets that hold them."""
