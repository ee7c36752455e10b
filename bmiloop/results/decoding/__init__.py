"""Which units carry the behaviour, and is it a minority? After Taouali, Rueda-Orozco and Robbe."""
