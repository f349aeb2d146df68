"""What to do about a missing certificate. Nothing is advised that has not been tried."""
