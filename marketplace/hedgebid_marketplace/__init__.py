"""Who is hired, when, and for how much."""
