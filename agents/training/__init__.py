"""What every trainer shares: run folders, problem splits, tracking and sweeps."""
