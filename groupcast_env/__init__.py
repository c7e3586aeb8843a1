"""GroupCast."""
