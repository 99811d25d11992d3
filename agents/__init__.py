"""The neural policies, and all training."""
