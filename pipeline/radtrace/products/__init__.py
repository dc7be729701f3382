"""Our Datasets and files: how quantities are spelled, written and read back."""
