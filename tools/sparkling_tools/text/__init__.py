"""Values as text: in words for the terminal and the report, and as commented TOML."""
