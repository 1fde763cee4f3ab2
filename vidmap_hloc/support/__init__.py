"""What every layer uses: errors, progress, threads, settings."""
