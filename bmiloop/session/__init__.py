"""Sessions on disk: writing, reading, verifying, replaying and exporting them."""
