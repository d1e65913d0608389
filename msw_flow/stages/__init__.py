"""The steps of processing, grouped as `preprocessing`, `detection` and `study`.

Each is written for one chunk in memory. `msw_flow.engine` makes it work on any input, eager or lazy.
"""
