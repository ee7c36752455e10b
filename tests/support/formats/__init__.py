"""One made-up recording, and writers of it in every format that bmiloop reads.

The writers follow the published layouts, and share no code with the readers. Each takes a folder
and a `Made`, and gives the path to read and the name that each unit should have there.
"""
