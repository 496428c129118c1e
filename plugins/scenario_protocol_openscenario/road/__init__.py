"""Models the road network, and the positions, routes and tracks on it."""
