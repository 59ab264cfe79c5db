"""From draws and tables to figures, the report, workbooks and text."""
