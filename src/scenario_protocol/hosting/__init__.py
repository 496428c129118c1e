"""Runs a SuT's controllers outside this process: in a fork of it, or as an external program."""
