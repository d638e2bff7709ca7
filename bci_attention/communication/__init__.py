"""From a decoder's evidence to a yes, a no or an honest "unsure"."""
