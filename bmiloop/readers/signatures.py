"""The first bytes by which formats are known, where no reader of ours has to be loaded for them."""

HDF5, ZIP, PLEXON, NEX5 = b"\x89HDF\r\n\x1a\n", b"PK\x03\x04", b"PLEX", b"NEX5"
MATLAB = b"MATLAB 5.0 MAT-file", b"MATLAB 7.3 MAT-file"
NSX = b"NEURALSG", b"NEURALCD", b"BRSMPGRP"
COMPRESSED = b"\x1f\x8b", b"\xfd7zXZ"
LEGACY_OPEN_EPHYS = b"header.format = 'Open Ephys"
