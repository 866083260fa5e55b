"""Raw data, and the readouts that it should consist of."""
