"""`delay="auto"`: finds by how much the input leads the desired signal, and lines the two up."""
