"""The realism score: the cheapest change to a behaviour model that makes it predict a track.

The idea is that of Dyro et al., "Realistic Extreme Behavior Generation for Improved AV Testing".
The formulas are our own reconstruction; docs/realism.md gives them.
"""
