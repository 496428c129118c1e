"""A server that speaks CARLA 0.9.16's wire protocol to the real client.

It shares no code with the product, and works in CARLA's frame: x forward, y right, degrees.
It shows how a backend uses the client. It says nothing about CARLA's own physics.
"""
