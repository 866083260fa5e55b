"""What all our packages need, and no plugin's author has to read: threads, files, text and validation."""
