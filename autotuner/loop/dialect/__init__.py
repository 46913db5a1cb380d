"""What a controller means by its gains and modes, and how to change them without a bump."""
