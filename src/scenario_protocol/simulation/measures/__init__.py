"""The measurements and traces that are recorded of a case."""
