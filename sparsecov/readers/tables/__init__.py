"""Tables as people save them: delimited text and spreadsheets."""
