"""Between images and samples: the transforms, the signal model, and where and in which unit k lies."""
