"""The machinery that turns a function of one chunk into a stage.

`stage` declares it, `layout` handles a user's dimensions, `lazy` builds its Dask graph, `registry` finds
it by name, and `rows` helps to write one.
"""
