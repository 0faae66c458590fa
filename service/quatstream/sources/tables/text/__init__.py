"""Tables in text: lines, their layout, and their cells. `opening.open_text` is the way in."""
