"""Reading and writing arrays in other people's formats."""
