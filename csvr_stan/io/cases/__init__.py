"""Case records, one row a person. Only counts leave this folder: no message quotes a cell."""
