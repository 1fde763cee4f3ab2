"""The one reader of tables: logs, trajectories and timestamps."""
