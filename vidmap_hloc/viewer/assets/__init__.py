"""The sources of the page. A package, so that they are installed."""
