"""Tables, whatever held them: from their columns to features, times and labels."""
