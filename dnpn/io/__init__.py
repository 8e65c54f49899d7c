"""Files in and out.

`reading.py` turns a file into an AnnData object, and holds the list of formats. `gene_lists.py` and
`gene_tables.py` read what users know about genes. `export.py` and `stores.py` write results.
"""
