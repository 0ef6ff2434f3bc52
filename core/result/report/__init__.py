"""Figures and HTML pages. matplotlib and Jinja2 are imported only here."""
