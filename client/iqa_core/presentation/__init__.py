"""Results for people: grades, colours, words and overlays."""
