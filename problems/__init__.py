"""Generated families, problem files and public data sets."""
