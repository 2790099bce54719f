"""The mapping. A source gives a column for each path that the `topic` settings name, and the columns become events."""
