"""The machinery that turns a function of one chunk into a stage.

`stage` declares one, as a `definition` that takes and gives `kinds` of value, and `registry` finds it by
name. `chunks` applies it to a chunk and merges reductions, for Python calls and for runs alike. A Python
call goes through `calling`, where `layout` handles the user's dimensions and `lazy` builds the Dask graph.
`rows` helps to write a stage.
"""
