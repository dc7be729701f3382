"""The command line. Commands import the engine only when they run, to keep `--help` quick."""
