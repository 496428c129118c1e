"""The case table, its provenance, and the store that keeps both."""
