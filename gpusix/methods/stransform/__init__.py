"""The S-transform and its exact inverse."""
