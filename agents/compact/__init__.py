"""The `compact` policy as an agent, and its training by evolution strategies."""
