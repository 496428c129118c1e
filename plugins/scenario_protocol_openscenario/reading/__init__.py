"""Reads the files: their XML, parameters, entities and variations.

Of the other authors' files that docs/openscenario.md counts, those with their maps failed for two
cars that start in one place and an ego with a trailer (esmini), and for box centres in world
coordinates and catalog entries without a name (MATLAB, 2021). One of esmini's needed the ego's
name, and scenario_runner's a speed. All were copied as text from an index of public repositories.
"""
