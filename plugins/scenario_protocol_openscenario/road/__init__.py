"""The road network, and the places and ways on it."""
