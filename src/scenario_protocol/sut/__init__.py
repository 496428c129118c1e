"""The system under test: what it is made of, what it sees and what it answers."""
