"""Reads OpenSCENARIO files: their XML, parameters, entities and variations.

docs/openscenario.md counts the files by other authors that were tried. Among those that came with
their maps, esmini's failed for two cars that start in one place and for an ego with a trailer.
MATLAB's, from 2021, failed for box centres in world coordinates and for catalog entries without a
name. One of esmini's files needed the ego's name to be given, and scenario_runner's needed a speed.
All were copied as text from an index of public repositories.
"""
