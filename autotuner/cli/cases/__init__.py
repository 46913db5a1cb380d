"""Case files, and what `design` and `analyze` answer to them."""
