"""How road users move: by their plans, scripts and reactions, and by the SuT's commands."""
