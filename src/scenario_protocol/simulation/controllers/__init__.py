"""Calls the user's controllers, and keeps their faults from ending the run."""
