"""Resources, containers and stores, with shifts and breakdowns."""
