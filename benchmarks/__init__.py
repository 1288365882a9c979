"""Measurements of speed, memory and design quality. Run them from the checkout, on an idle machine."""
