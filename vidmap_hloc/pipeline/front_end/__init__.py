"""From frames to the three files that the mapper reads, one cached stage at a time."""
