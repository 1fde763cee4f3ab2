"""A finished run, read back. `load`, the exports and dense depth all start here."""
