"""One network from another: raised or balanced loads, candidates, scenarios and outages."""
