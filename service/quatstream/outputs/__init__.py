"""Where results go: files that appear whole, and the tables, images and reports in them."""
