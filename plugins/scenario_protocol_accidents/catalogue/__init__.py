"""A classifier that reads the free text of an accident report and gives it a crash type."""
