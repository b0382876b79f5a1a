"""What things cost. Pure functions from terms, the catalog and time to the lines of a bill."""
