"""The graph that links are predicted in: users' arguments, checked and put into one form."""
