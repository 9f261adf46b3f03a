"""Results for people: text, plots and HTML. Nothing here solves, simulates or runs a study."""
