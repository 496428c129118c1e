"""The built-in layouts. In each, the ego starts along +x and traffic keeps right."""
