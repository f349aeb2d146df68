"""From the arrays of a finished recording to what the tests work on."""
