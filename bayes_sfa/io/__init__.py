"""Files: users' data, saved records, and writing that is whole or absent."""
