"""The offline report: one HTML file with a 3D view, a timeline and plots."""
