"""A run of several inputs: takes of one place, or the cameras of a rig."""
