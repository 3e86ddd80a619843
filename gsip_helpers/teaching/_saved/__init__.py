"""What only students' saved copies of earlier lessons import. It is frozen.

Each file stands under the name by which those notebooks import it: `_saved/flight.py` is
`gsip_helpers.teaching.flight`. That is because `teaching` adds this folder to its `__path__`, the
list of places in which Python looks for a package's modules.

Change a file only to keep it working. No live code imports these files, and the site's reference
leaves them out. They import one another by relative names, which hold under either path.
"""
