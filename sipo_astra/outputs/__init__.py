"""What a result becomes: frames, video, peers' files, a mesh, figures and the report."""
