"""Reading files as other tools and spreadsheets write them: text, units, tables and times."""
