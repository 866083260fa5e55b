from sparkling_tools.catalogue import describe_key as describe_key, headline as headline  # FORWARD
