"""Road users, their paths, the layouts that place them and the ways they react."""
