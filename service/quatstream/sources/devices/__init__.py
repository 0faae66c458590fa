"""What phones, robots and brokers send, as samples. No I/O."""
