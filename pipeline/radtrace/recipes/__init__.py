"""Recipes: their schema, their checking and their running."""
