"""The video server: what it holds, how it serves that, and shaping by traces."""
