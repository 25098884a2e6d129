"""Tables: from lines or sheets to rows of cells, to columns, to features and carried columns."""
