"""Step bounds and learning-curve models."""
