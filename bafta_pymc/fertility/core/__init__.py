"""What the three kinds of data share: the checked rows, the curve's part of a model, and its evaluation."""
