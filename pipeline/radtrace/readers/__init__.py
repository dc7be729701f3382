"""Other people's files as lazy Datasets."""
