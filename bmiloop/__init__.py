"""A closed-loop rig that rewards an animal for the firing of a neuron."""
