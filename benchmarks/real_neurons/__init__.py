"""How often each claim is made of real neurons that were never conditioned, and how often it is
found once its effect is planted in them. Run it with `make real-neurons DATA=FOLDER`.

Each analysis has a module, whose `rows(recordings)` gives its rows of the table.
"""
