"""Lab Streaming Layer: spikes and the hand in; markers, the cursor and rewards out."""
