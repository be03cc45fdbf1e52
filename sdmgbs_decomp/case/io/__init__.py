"""The kinds of file that a case is made of: tables, workbooks, TOML and JSON."""
