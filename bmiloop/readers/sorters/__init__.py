"""What spike sorters write: a time and a cluster for each spike, and labels for the clusters."""
