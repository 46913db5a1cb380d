"""What `array` does for a row of actuators."""
