"""What a watch shows of itself. Nothing here changes an event."""
