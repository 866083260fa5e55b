from sparkling_tools.search.ranking import table_rows as table_rows  # FORWARD
