"""Reading a damaged session. `SessionLog` imports this only once it has found damage.

`pages` reads rows straight from the file's bytes. `salvage` copies the good ones into a temporary
database. `losses` works out what is missing, and `stand_ins` marks those places, so that a loss
is never read as silence. The session's own files are never changed.
"""
