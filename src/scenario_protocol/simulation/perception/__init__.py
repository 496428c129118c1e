"""Simulates the sensors: turns the true state into the objects that a controller is shown."""
