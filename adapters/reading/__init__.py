"""Values and tables out of text of any length, each with the place where it stands."""
