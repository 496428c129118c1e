"""Boxes at any angle: their distance, their contact, and what is predicted of them."""
