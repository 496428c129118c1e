"""The stepping loop and its parts, on arrays whose last axis runs over the cases of a batch.

An array of the shape `(users, cases)` has a row for each road user: the ego in row 0 and the target
in row 1. One of the shape `(slots, cases)` leaves the ego out, and has a row, or slot, for each
other road user. Every operation is elementwise by case, so no case's result depends on the other
cases of its batch.
"""
