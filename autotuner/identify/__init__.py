"""Records in, models with their uncertainty out."""
