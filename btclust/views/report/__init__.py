"""The report: its Python, and the template, style and script of its page."""
