"""What each cluster is. Python, the terminal, the centers topic and the page all ask here."""
