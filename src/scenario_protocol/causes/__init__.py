"""Why crashes happened. The views show what is worked out here."""
