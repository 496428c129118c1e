"""The geometry of road users' boxes: distances, contacts, lanes and predictions."""
