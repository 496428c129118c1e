"""From the free text of accident reports to crash types."""
