"""What is done on an open bench, a file for each experiment."""
