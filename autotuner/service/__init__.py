"""The daemon: it samples every loop, queues runs, and offers them to the console, the API and the DCS."""
