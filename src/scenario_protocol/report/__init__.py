"""Views of one verdict: the terminal, Markdown, and the HTML page with its figures."""
