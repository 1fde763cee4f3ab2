"""Poses, cameras, image sizes, alignment and two-view tests."""
