"""What is done with one saved recording, and the loop over a batch of them."""
