from sparkling_tools.search.tune.images import Image as Image, Images as Images, array_digest as array_digest  # FORWARD
