"""Reads the files: their XML, parameters, entities and variations."""
