"""Reports: one HTML file that shows a survey, and what a filter did to it."""
