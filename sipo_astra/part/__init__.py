"""What a job names, as one volume of wanted response."""
