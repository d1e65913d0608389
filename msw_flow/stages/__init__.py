"""The steps of processing, in groups. Each group lists its `STAGES` by module, and imports none of them.

A stage is written for one chunk in memory. `msw_flow.engine` makes it work on any input, eager or lazy.
"""

from msw_flow.stages import detection, fitting, masses, preprocessing, study

# The module of each built-in stage, by the stage's name.
BUILT_IN = {
    name: f"{group.__name__}.{module}"
    for group in (preprocessing, detection, fitting, masses, study)
    for module, names in group.STAGES.items()
    for name in names
}
