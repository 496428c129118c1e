"""Plays a storyboard, tick by tick."""
