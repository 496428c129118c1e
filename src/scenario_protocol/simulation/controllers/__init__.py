"""Calls the user's controllers, and contains their faults."""
