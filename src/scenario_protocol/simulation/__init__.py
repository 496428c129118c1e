"""The one stepping loop, over arrays whose last axis runs over the cases of a batch.

Shapes: `(users, cases)` has the ego in row 0 and the target in row 1. `(slots, cases)` leaves the
ego out. Every operation is elementwise by case, so no result depends on its neighbours.
"""
