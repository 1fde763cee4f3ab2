"""What is known besides the pictures, as terms of the solves: a file for each."""
