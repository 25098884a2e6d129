"""One module for each row of `toral.files.catalogue`.

Each has `read(opened, request, notes)`, which gives a `Recording`. It may have `open_source`, with
the same arguments, if it can be streamed; and `companions(path)`, if it reads other files than the
one that was named.
"""
