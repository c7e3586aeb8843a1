"""The paper's evaluation, repeated on any traces: `groupcast reproduce`."""
