from sparkling_tools.text.toml import toml_value as toml_value  # FORWARD
