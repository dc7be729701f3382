"""What a recipe can name as the definition of a variable."""
