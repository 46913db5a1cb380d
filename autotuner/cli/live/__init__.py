"""What the commands that drive a live loop share."""
