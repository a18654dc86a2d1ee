"""From matrices or a Stim model to the graph and tables that the backends read."""
