"""From bytes to typed columns, whatever the table is about."""
