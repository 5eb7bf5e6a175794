"""From users' arguments and tensors to checked rows. Every check on input is here."""
