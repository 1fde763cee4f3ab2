"""The first map: view graph, rotations and positions."""
