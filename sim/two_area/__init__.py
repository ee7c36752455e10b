"""The two coupled cortical areas of Reinhold, as a model and as a spike source."""
