"""What a fit of cells gives, whether they hold prevalences or rates."""
