"""Writes a step or a recorded case as OpenSCENARIO and OpenDRIVE."""
