"""What serves all the families: their list, and opening a saved fit of any."""
