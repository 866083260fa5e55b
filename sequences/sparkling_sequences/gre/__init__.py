"""The spoiled gradient echo sequence: from a protocol to a timing plan, and on to files."""
