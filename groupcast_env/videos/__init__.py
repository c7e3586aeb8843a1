"""Users' own videos: files of layer sizes, and DASH manifests."""
