"""Where samples come from: tables, images, device payloads and synthetic signals."""
