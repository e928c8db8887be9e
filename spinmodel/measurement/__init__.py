"""What is asked of an engine, and the spectrum that it answers with."""
