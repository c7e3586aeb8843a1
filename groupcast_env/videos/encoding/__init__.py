"""Encoding a film for streaming, and putting streamed pieces together. It needs PyAV."""
