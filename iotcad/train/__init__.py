"""From history to a model. Runs in the trainer process."""
