"""The tests of the model-free methods: their settings, their signals, and the survey that makes them safe."""
