"""The default filter, which uses neighbouring receivers."""
