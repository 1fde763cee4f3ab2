"""A whole run: the stages, their cache, and the files and report that they leave."""
