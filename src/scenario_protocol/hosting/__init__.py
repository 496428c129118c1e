"""Runs a SuT's controllers outside this process: in a copy of it, or as a program."""
