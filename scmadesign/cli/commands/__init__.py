"""One module a command: parse, call, render. Heavy imports wait until the command runs."""
