"""One module a command. Each has a function `command` and a help `PANEL`, and imports heavy code lazily."""
