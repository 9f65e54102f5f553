"""From a table and a request to each column's model. Every automatic choice is made here."""
