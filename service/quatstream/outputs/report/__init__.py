"""What a run found: in words (`summary`), and as charts on a page (start at `page`)."""
