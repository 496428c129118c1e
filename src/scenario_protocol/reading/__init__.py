"""Files, sheets, TOML tables and text, as people save them."""
