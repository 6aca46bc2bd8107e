"""Training data: source images, the variants made from them, their features and targets."""
