"""Six-component shots by 3-D elastic finite differences, for training and testing filters."""
