"""The test that may be repeated at will: its boundary, and the search for certified windows."""
