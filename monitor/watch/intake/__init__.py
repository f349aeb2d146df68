"""From a stream's samples to the cells of its buffer."""
