"""The mapper: from labelled matches to cameras and points."""
