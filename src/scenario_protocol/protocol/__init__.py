"""Protocol files, their expansion into steps and cases, and the procedure that runs them."""
