"""Sessions on disk: writing, reading, describing and exporting them.

`writer` appends entries and `log` reads them back. The rest is built on `log`.
"""
