"""Tables of spectra, in text files and workbooks.

`document` gives either as lines, `dialect` and `preview` find how the table is written, and `reader`
hands it to the module for its shape: `across` (a row for each spectrum), `long`, or `wide` (a column
for each, on one axis or in pairs).
"""
