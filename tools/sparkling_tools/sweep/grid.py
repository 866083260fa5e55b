from sparkling_tools.search.sweep import POINTS as POINTS  # FORWARD
