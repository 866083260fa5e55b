"""Raw data without a scanner."""
