"""Records for people: sentences, spreadsheets, charts and the printable report."""
