"""One reader per file format. Each turns its input into a `FileTable` of unchecked rows."""
