"""What the long-running processes need: the workers, beat, the API and Flower."""
