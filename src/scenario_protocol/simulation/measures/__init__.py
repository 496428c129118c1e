"""What is recorded of a case."""
