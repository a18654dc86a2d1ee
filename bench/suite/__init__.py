"""Decodes many kinds of circuit, alone or beside a git revision. Run `python -m bench.suite --help`."""
