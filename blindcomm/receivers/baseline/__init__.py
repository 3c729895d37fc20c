"""What is left when nothing is equalized."""
