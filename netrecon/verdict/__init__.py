"""The status of each edge and the verdict, under all that the user knows, with the advice."""
