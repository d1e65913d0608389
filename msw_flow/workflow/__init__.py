"""Workflows, from YAML to a run's folder.

`document`, `overrides`, `wiring` and `loading` make a checked `model` of the file. `preparation` lists its
`inputs`, makes a `plan`, and tries that in a `rehearsal`. `runner` then takes the chunks through `passes`,
as `tasks` on one of the `schedulers`, and `assembly` puts their parts into the run's `folder`.
`building` gives the stages as lazy collections instead.
"""
