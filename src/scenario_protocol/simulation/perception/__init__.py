"""From what is there to what a controller is shown."""
