"""The machinery under the stages: vectors, views of memory, its layout, and the compiler. No signal processing."""
