"""What a learner is shown of the past."""
