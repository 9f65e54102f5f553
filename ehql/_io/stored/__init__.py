"""The parts of a saved fit, as docs/file-format.md defines them.

Files are read for ever: a key or tag that has been written must keep its meaning.
"""
