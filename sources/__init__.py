"""Light sources, and the devices that shape their statistics."""
